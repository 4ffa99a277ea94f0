/* Keeps and reads the records of records.h. */
#include "records.h"

/* The last record that began at least `delay` before `time`, or -1. Adding the delay rounds as the breakpoints do. */
int64_t cc_find_record(const cc_past *past, double time, double delay) {
  int64_t low = 0, high = cc_record_count(past);
  while (low < high) {
    const int64_t middle = (low + high) / 2;
    if (cc_record_at(past, middle)[CC_START].value + delay <= time)
      low = middle + 1;
    else
      high = middle;
  }
  return low - 1;
}

/* The same among the records of steps. */
int64_t cc_find_step(const cc_past *past, double time, double delay) {
  int64_t r = cc_find_record(past, time, delay);
  while (r >= 0 && cc_record_at(past, r)[CC_LENGTH].value == 0) r--;
  return r;
}

/* No record before this holds a member of the queue. */
int64_t cc_oldest_record(const cc_past *past, int64_t q) {
  const int64_t r = cc_find_record(past, *cc_gone_until(past, q) - past->slack, 0);
  return r < 0 ? 0 : r;
}

static void forget_old_records(const cc_past *past) {
  const cc_history *history = past->history;
  double needed = past->head[CC_NOW].value;
  for (int64_t e = 0; e < history->lag_count; e++)
    needed = fmin(needed, past->head[CC_NOW].value - history->lag_delays[e]);
  for (int64_t q = 0; q < history->queue_count; q++)
    if (cc_takes_time(history, q)) needed = fmin(needed, *cc_gone_until(past, q));
  const int64_t first = cc_find_step(past, needed - 2 * past->slack, 0), kept = cc_record_count(past) - first;
  if (first <= 0) return;
  memmove(cc_record_at(past, 0), cc_record_at(past, first), (size_t)(kept * past->width) * sizeof(cc_cell));
  past->head[CC_RECORD_COUNT].value = (double)kept;
}

/* An empty record that begins now, or NULL if there is no room. */
cc_cell *cc_add_record(cc_block *block, const cc_past *past, double length, int order) {
  const int64_t capacity = past->history->capacity;
  if (cc_record_count(past) >= capacity) {
    forget_old_records(past);
    if (cc_record_count(past) >= capacity - capacity / 8) return cc_history_is_full(block), NULL;
  }
  cc_cell *record = cc_record_at(past, (int64_t)past->head[CC_RECORD_COUNT].value++);
  for (int64_t row = 0; row < past->width; row++) record[row].value = 0;
  record[CC_START].value = past->head[CC_NOW].value, record[CC_LENGTH].value = length, record[CC_ORDER].value = order;
  return record;
}

/* From -1 at the start to 1 at the end. */
static double place_in_record(const cc_cell *record, double time) {
  const double x = 2 * (time - record[CC_START].value) / record[CC_LENGTH].value - 1;
  return x < -1 ? -1 : x > 1 ? 1 : x;
}

/* By Clenshaw's recurrence. */
double cc_series_value(cc_cell *record, int64_t s, double time) {
  const cc_cell *terms = cc_series_in(record, s);
  const double x = place_in_record(record, time);
  double last = 0, before = 0;
  for (int k = CC_TERMS - 1; k > 0; k--) {
    const double next = terms[k].value - before + 2 * x * last;
    before = last, last = next;
  }
  return terms[0].value - before + x * last;
}

static double antiderivative(const cc_cell *terms, double x) {
  double lower = 1, chebyshev = x, sum = terms[0].value * x;
  for (int k = 1; k < CC_TERMS; k++) {
    const double higher = 2 * x * chebyshev - lower;
    sum += terms[k].value * (higher / (k + 1) - (k > 1 ? lower / (k - 1) : 0)) / 2;
    lower = chebyshev, chebyshev = higher;
  }
  return sum;
}

/* Of a step's record. */
double cc_arrived_between(const cc_past *past, int64_t r, int64_t q, double from, double to) {
  const cc_cell *record = cc_record_at(past, r), *terms = cc_arrivals_in(past, r, q);
  const double start = record[CC_START].value, length = record[CC_LENGTH].value;
  if (terms[0].value == 0) return 0;
  if (from <= start && to >= start + length) {
    double mean = 0;
    CC_UNROLLED
    for (int k = 0; k < CC_TERMS; k += 2) mean += terms[k].value * (1.0 / (1 - k * k));
    return length * mean;
  }
  const double low = place_in_record(record, from), high = place_in_record(record, to);
  return high > low ? length / 2 * (antiderivative(terms, high) - antiderivative(terms, low)) : 0;
}

double cc_members(const cc_past *past, int64_t q) {
  double total = 0;
  for (int64_t r = cc_oldest_record(past, q); r < cc_record_count(past); r++)
    total += cc_record_at(past, r)[CC_LENGTH].value > 0
                 ? cc_arrived_between(past, r, q, *cc_gone_until(past, q), CC_INFINITY)
                 : cc_arrivals_in(past, r, q)->value;
  return total;
}

/* Fills the rows of the lags that have a delay. A jump that comes within `ahead` counts as passed. */
void cc_read_lags(cc_block *block, double time, double ahead) {
  const cc_past past = cc_past_of(block);
  const cc_history *history = past.history;
  for (int64_t e = 0, r = -1; e < history->lag_count; e++) {
    const cc_lag *lag = history->lags + e;
    const double delay = history->lag_delays[e];
    const int is_like_last = e && history->lag_delays[e - 1] == delay;
    if (delay == 0) continue;
    if (!is_like_last) r = cc_find_step(&past, time + ahead, delay);
    if (r >= 0)
      *cc_row(block, lag->row) = CC_V(cc_series_value(cc_record_at(&past, r), e, time - delay));
    else if (!lag->has_before)
      *cc_row(block, lag->row) = CC_V((*cc_history_row(block, lag->first))[0]);
    else if (!is_like_last || !lag[-1].has_before)
      cc_lag_before_start(block, lag, time - delay, time - delay + ahead);
  }
}
