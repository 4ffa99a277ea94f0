/* A jump in the past comes back after each delay, mostly in a higher derivative, and ends a segment there. */
#include "records.h"

void cc_note_jump(cc_ode *ode) {
  if (ode->delayed) ode->delayed->order = 1;
}

/* The first time before `until` at which a jump comes back. One that does so now is noted. */
static double next_return(cc_ode *ode, double time, double until) {
  cc_delayed *delayed = ode->delayed;
  const cc_past *past = &delayed->past;
  const double finest = cc_resolution(ode, time);
  for (int64_t n = 0; n < past->history->delay_count; n++) {
    const double delay = past->history->delays[n];
    for (int64_t r = cc_find_record(past, time - 4 * finest, delay) + 1; r < cc_record_count(past); r++) {
      const double back = cc_record_at(past, r)[CC_START].value + delay;
      const int order = (int)cc_record_at(past, r)[CC_ORDER].value;
      if (back >= until) break;
      if (order > delayed->highest_order) continue;
      if (back > time + finest / 2)
        until = back;
      else if (order < delayed->order)
        delayed->order = order + 1;
    }
  }
  return until;
}

/* For the segment that begins now. */
double cc_next_breakpoint(cc_ode *ode, double until) {
  const cc_job *job = ode->block->job;
  const cc_history *history = job->history;
  const double finest = cc_resolution(ode, ode->time), soon = ode->time + finest / 2;
  until = next_return(ode, ode->time, until);
  if (ode->equations->time_switches && ode->delayed->order == CC_SMOOTH) cc_note_jump(ode);
  for (int64_t c = 0; c < job->covariate_count; c++) {
    if (cc_next_knot(job->covariates + c, ode->time - 8 * finest) <= ode->time + 8 * finest) cc_note_jump(ode);
    for (int64_t e = 0; e < history->lag_count; e++) {
      const double delay = history->lag_delays[e];
      if (!history->lags[e].has_before || ode->time - delay >= history->start) continue;
      const double back = cc_next_knot(job->covariates + c, ode->time - delay + 8 * finest) + delay;
      if (back > soon) until = fmin(until, back);
    }
  }
  for (int64_t q = 0; q < history->queue_count; q++) {
    if (!cc_takes_time(history, q)) continue;
    const double first_due = *cc_gone_until(&ode->delayed->past, q) + history->queue_delays[q];
    if (!(ode->delayed->stays[q].flowing = first_due <= soon)) until = fmin(until, first_due);
  }
  return until;
}
