/* Delay equations, by the method of steps: a step is shorter than every delay, so it reads only what is recorded.
 * This file makes the record of each step, from the slopes along it. */
#include "ode.h"

static double series_tolerance(const cc_ode *ode, int64_t s, double largest) {
  const cc_job *job = ode->block->job;
  const cc_history *history = job->history;
  const int64_t q = s - history->lag_count;
  /* A difference that settles at 0 keeps the rounding errors of its terms. */
  if (q < 0) return job->rtol * (largest + 1e-4 * *cc_largest_source(&ode->delayed->past, s)) + job->atol;
  if (!cc_takes_time(history, q)) return CC_INFINITY;
  return job->rtol * largest +
         (job->rtol * ode->state[history->queues[q].row][0] + job->atol) / history->queue_delays[q];
}

/* From the values at the nodes to the terms, in place. Returns the largest value. */
static double to_chebyshev(const cc_delayed *delayed, double *series) {
  enum { LAST = CC_TERMS - 1 };
  double changes[CC_TERMS], first = series[0], largest = 0;
  for (int n = 0; n <= LAST; n++) changes[n] = series[n] - first, largest = fmax(largest, fabs(series[n]));
  changes[LAST] /= 2;
  for (int k = 0; k <= LAST; k++) {
    double sum = 0;
    for (int n = 1; n <= LAST; n++) sum += changes[n] * delayed->cosines[k * (LAST - n) % (2 * LAST)];
    series[k] = sum * (k % LAST ? 2.0 : 1.0) / LAST;
  }
  series[0] += first; /* so that what is constant stays exactly so */
  return largest;
}

/* Prepares the record of a part of the step that was tried, and leaves the block at its end. Returns the record's error
 * relative to the tolerance. */
double cc_sample_step(cc_ode *ode, double step, double fraction) {
  cc_delayed *delayed = ode->delayed;
  const cc_history *history = delayed->past.history;
  double error = 0;
  for (int node = 0; node < CC_TERMS; node++) {
    const double part = fraction * (1 - delayed->cosines[node]) / 2;
    cc_interpolate(ode, step, part, ode->stage_state), cc_load_state(ode, ode->stage_state);
    cc_slopes(ode, ode->time + part * step, ode->time_slopes);
    if (history->queue_count && !cc_sample_arrivals(ode, node)) error = 1e3;
    if (history->lag_count && ode->sliding) cc_mix_rows(ode, ode->block->wiring->states);
    for (int64_t e = 0; e < history->lag_count; e++)
      delayed->series[e * CC_TERMS + node] = cc_signed_value(ode->block, history->lags[e].source, 0)[0];
  }
  if (history->lag_count && ode->sliding) cc_mixed_slopes(ode, ode->time_slopes);
  /* A jump that no switch stands for is passed in a step so short that its error adds up to nothing. */
  const double weight = fmin(100 * fraction * step / fmin(ode->block->job->dt, cc_shortest_delay(ode)), 1);
  for (int64_t s = 0; s < history->lag_count + history->queue_count; s++) {
    double *series = delayed->series + s * CC_TERMS;
    const double tolerance = series_tolerance(ode, s, to_chebyshev(delayed, series));
    error = fmax(error, weight * (fabs(series[CC_TERMS - 2]) + fabs(series[CC_TERMS - 1])) / tolerance);
  }
  return error;
}

static int jumps_at_start(const cc_ode *ode, int64_t r) {
  const cc_past *past = &ode->delayed->past;
  const int64_t last =
      cc_find_step(past, cc_record_at(past, r)[CC_START].value - cc_resolution(ode, ode->time) / 64, 0);
  for (int64_t s = 0; last >= 0 && s < past->history->lag_count + past->history->queue_count; s++) {
    const double before = cc_series_value(cc_record_at(past, last), s, CC_INFINITY);
    const double after = cc_series_value(cc_record_at(past, r), s, -CC_INFINITY);
    if (!(fabs(after - before) <= 10 * series_tolerance(ode, s, fabs(before)))) return 1;
  }
  return last < 0;
}

static void record_step(cc_ode *ode, double end) {
  cc_delayed *delayed = ode->delayed;
  const cc_past *past = &delayed->past;
  cc_cell *record = cc_add_record(ode->block, past, end - past->head[CC_NOW].value, delayed->order);
  if (!record) return;
  for (int64_t row = CC_RECORD_HEAD; row < past->width; row++)
    record[row].value = delayed->series[row - CC_RECORD_HEAD];
  for (int64_t e = 0; e < past->history->lag_count; e++) {
    const double size = fabs(cc_series_in(record, e)->value);
    if (size < CC_INFINITY) *cc_largest_source(past, e) = fmax(*cc_largest_source(past, e), size);
  }
  if (jumps_at_start(ode, cc_record_count(past) - 1)) record[CC_ORDER].value = 0;
  past->head[CC_NOW].value = end, delayed->order = CC_SMOOTH;
  if (record[CC_ORDER].value > delayed->highest_order) return;
  const double back = record[CC_START].value + cc_shortest_delay(ode);
  if (back < ode->until - 2 * cc_resolution(ode, ode->until))
    ode->until = back, ode->latest = fmax(back - 4 * cc_resolution(ode, back), ode->earliest);
}

/* Keeps the past up to `end`, where `next` holds the state, and finds the slopes there again. Returns whether what is
 * frozen must be decided anew. */
int cc_keep_step(cc_ode *ode, double step, double end) {
  int changed = 0;
  if (ode->block->job->history->report_count) cc_report_step(ode, step, end);
  if (ode->delayed && end > ode->delayed->past.head[CC_NOW].value) record_step(ode, end), changed = cc_age_members(ode);
  cc_load_state(ode, ode->next), cc_slopes(ode, end, ode->next_slopes);
  return changed;
}
