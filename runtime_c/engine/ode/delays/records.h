/* The past of a run with fixed delays, in the last rows of its history. Such a run has a block to itself.
 *
 * A record covers one step, with a Chebyshev series for the source of each lag and for the arrivals of each queue who
 * are still there. A record of length 0 holds those who arrived all at once. More room is only more records. */
#pragma once
#include "../../delays/delays.h"
#include "delay_equations.h"

enum { CC_TERMS = 9, CC_SMOOTH = 99 };
/* A record's first rows. Its order is that of the first derivative that may jump at its start. */
enum { CC_START, CC_LENGTH, CC_ORDER, CC_RECORD_HEAD };
/* The rows before the first record. Then each lag has the largest value of its source so far, and each queue the time
 * of arrival up to which its members have left. */
enum { CC_RECORD_COUNT, CC_NOW };

/* A particle keeps only the first lane of a row. */
typedef struct {
  double value, unused[CC_LANES - 1];
} cc_cell;

typedef struct {
  cc_cell *head;
  const cc_history *history;
  int64_t width;
  double slack; /* times closer than this are one */
} cc_past;

/* A queue's place in a group, and where its row of the group's survival begins. The size is 0 without other exits. */
typedef struct {
  const int64_t *group;
  int64_t size, place, row;
  int flowing; /* whether anyone can be due in this segment */
  double due;  /* the flow that is due, but for the survival within this step */
} cc_stay;

struct cc_delayed {
  cc_equations equations; /* the model's, with what the delays add */
  cc_past past;
  cc_stay *stays;
  double *series, *matrix; /* the step's record, and room for one survival and a column */
  double cosines[2 * (CC_TERMS - 1)];
  int order, highest_order; /* of the jump at the present time, and of those at which steps end */
};

CC_INLINE cc_past cc_past_of(const cc_block *block) {
  const cc_history *history = block->job->history;
  const cc_schedule *schedule = &block->job->schedule;
  const double span = fabs(schedule->times[0]) + fabs(schedule->times[schedule->stops - 1]) + block->job->dt;
  return (cc_past){(cc_cell *)cc_history_row(block, history->fixed_rows), history,
                   CC_RECORD_HEAD + CC_TERMS * (history->lag_count + history->queue_count),
                   fmax(schedule->tolerance, 0x1p-44 * span)};
}
CC_INLINE int64_t cc_record_count(const cc_past *past) { return (int64_t)past->head[CC_RECORD_COUNT].value; }
CC_INLINE cc_cell *cc_record_at(const cc_past *past, int64_t r) { return past->head + (r + 1) * past->width; }
/* The series of the lags come first, and then those of the queues. */
CC_INLINE cc_cell *cc_series_in(cc_cell *record, int64_t s) { return record + CC_RECORD_HEAD + CC_TERMS * s; }
CC_INLINE cc_cell *cc_arrivals_in(const cc_past *past, int64_t r, int64_t q) {
  return cc_series_in(cc_record_at(past, r), past->history->lag_count + q);
}
CC_INLINE double *cc_largest_source(const cc_past *past, int64_t e) { return &past->head[CC_RECORD_HEAD + e].value; }
CC_INLINE double *cc_gone_until(const cc_past *past, int64_t q) {
  return &past->head[CC_RECORD_HEAD + past->history->lag_count + q].value;
}
/* Whether members stay for some time, and not for ever. */
CC_INLINE int cc_takes_time(const cc_history *history, int64_t q) {
  return history->queue_delays[q] > 0 && history->queue_delays[q] < CC_INFINITY;
}

/* records.c */
int64_t cc_find_record(const cc_past *past, double time, double delay);
int64_t cc_find_step(const cc_past *past, double time, double delay);
int64_t cc_oldest_record(const cc_past *past, int64_t q);
cc_cell *cc_add_record(cc_block *block, const cc_past *past, double length, int order);
double cc_series_value(cc_cell *record, int64_t s, double time);
double cc_arrived_between(const cc_past *past, int64_t r, int64_t q, double from, double to);
double cc_members(const cc_past *past, int64_t q);
void cc_read_lags(cc_block *block, double time, double ahead);
