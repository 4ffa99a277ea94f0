/* What happens to the members of a queue at one moment: the start, events, and the end of the stay of those who
 * arrived all at once. These work on the block's rows, between steps. */
#include "records.h"

/* What waits until all moves of an event are known. The moves between queues follow these in memory. */
typedef struct {
  double arrived, leaving, members, released;
  double before[CC_TERMS];
} queue_changes;

typedef struct {
  int64_t from, to;
  double count;
} queue_move;

static int64_t *move_count(const cc_block *block) {
  return (int64_t *)(block->history_work + cc_report_vectors(block->job, block->stride));
}
static queue_changes *changes_of(const cc_block *block) { return (queue_changes *)(move_count(block) + 1); }
static queue_move *moves_of(const cc_block *block) {
  return (queue_move *)(changes_of(block) + block->job->history->queue_count);
}

static int64_t delay_vectors(const cc_job *job, ptrdiff_t stride) {
  const size_t bytes = sizeof(int64_t) + (size_t)job->history->queue_count * sizeof(queue_changes) +
                       (size_t)job->wiring->effect_count * sizeof(queue_move);
  return cc_report_vectors(job, stride) + (int64_t)(bytes / sizeof(cc_v)) + 1;
}

static void note_move(cc_block *block, int64_t from, int64_t to, const cc_v *count) {
  const double moved = count[0][0];
  if (!(moved > 0)) return;
  if (from >= 0) changes_of(block)[from].leaving += moved;
  if (to < 0 || block->job->history->queues[to].exit < 0) return;
  if (from < 0)
    changes_of(block)[to].arrived += moved;
  else
    moves_of(block)[(*move_count(block))++] = (queue_move){from, to, moved};
}

/* Those who are moved are a share of every cohort. */
static void finish_queue_moves(cc_block *block, const cc_past *past) {
  const int64_t queues = past->history->queue_count;
  queue_changes *changes = changes_of(block);
  int any = 0;
  for (int64_t q = 0; q < queues; q++)
    if (changes[q].leaving > 0) changes[q].members = fmax(cc_members(past, q), changes[q].leaving), any = 1;
  for (int64_t r = 0; any && r < cc_record_count(past); r++) {
    for (int64_t q = 0; q < queues; q++)
      for (int k = 0; changes[q].leaving > 0 && k < CC_TERMS; k++) {
        const double staying = 1 - changes[q].leaving / changes[q].members;
        changes[q].before[k] = cc_arrivals_in(past, r, q)[k].value;
        cc_arrivals_in(past, r, q)[k].value *= staying > 1e-14 ? staying : 0;
      }
    for (const queue_move *move = moves_of(block); move < moves_of(block) + *move_count(block); move++)
      for (int k = 0; k < CC_TERMS; k++)
        cc_arrivals_in(past, r, move->to)[k].value +=
            changes[move->from].before[k] * (move->count / changes[move->from].members);
  }
  for (int64_t q = 0; q < queues; q++) changes[q].leaving = 0;
  *move_count(block) = 0;
}

static void admit_at_once(cc_block *block, const cc_past *past) {
  cc_cell *record = NULL;
  for (int64_t q = 0; q < past->history->queue_count; q++) {
    double *arrived = &changes_of(block)[q].arrived;
    if (*arrived > 0 && (record || (record = cc_add_record(block, past, 0, 0))))
      cc_series_in(record, past->history->lag_count + q)->value = *arrived;
    *arrived = 0;
  }
}

/* Those of a step's record are overdue only where a forecast has shortened the stay. */
static double take_due(const cc_past *past, int64_t q) {
  const double now = past->head[CC_NOW].value, delay = past->history->queue_delays[q];
  double *gone = cc_gone_until(past, q), count = 0;
  for (int64_t r = cc_oldest_record(past, q), last = cc_find_record(past, now + past->slack, delay); r <= last; r++)
    if (cc_record_at(past, r)[CC_LENGTH].value == 0)
      count += cc_arrivals_in(past, r, q)->value, cc_arrivals_in(past, r, q)->value = 0;
    else if (now - delay > *gone + past->slack)
      count += cc_arrived_between(past, r, q, *gone, now - delay);
  *gone = fmax(*gone, now - delay);
  return count;
}

/* Returns whether anyone has left. After a stay of 0 they leave again, perhaps for another queue. */
int cc_release_due(cc_block *block) {
  const cc_past past = cc_past_of(block);
  const cc_history *history = past.history;
  int64_t pass = 0;
  for (int more = 1; more; pass++) {
    more = 0;
    for (int64_t q = 0; q < history->queue_count; q++) {
      const int64_t exit = history->queues[q].exit;
      const double count = exit < 0 ? 0 : take_due(&past, q);
      if (!(count > 0)) continue;
      if (pass > history->queue_count) {
        cc_fault(block, 0, ~(cc_mask){0}, CC_STAY_TOO_SHORT, exit, 0, CC_V(history->queue_delays[q]));
        continue;
      }
      const cc_v leaving = CC_V(count);
      cc_apply_flow(block, exit, &leaving);
      for (int64_t p = history->passage_starts[exit]; p < history->passage_starts[exit + 1]; p++) {
        const cc_v arriving = (double)history->passages[p].count * leaving;
        note_move(block, -1, history->passages[p].to, &arriving);
      }
      changes_of(block)[q].released += count, more = 1;
    }
    admit_at_once(block, &past);
  }
  /* Rounding would leave a trace in a compartment that all have left. */
  for (int64_t q = 0; pass > 1 && q < history->queue_count; q++) {
    cc_v *size = cc_row(block, history->queues[q].row);
    if ((*size)[0] < 1e-12 * changes_of(block)[q].released) *size = CC_V(fmax(cc_members(&past, q), 0));
    changes_of(block)[q].released = 0;
  }
  return pass > 1;
}

static void settle_stays(cc_block *block) {
  const cc_history *history = block->job->history;
  if (history->queue_count) {
    const cc_past past = cc_past_of(block);
    finish_queue_moves(block, &past), admit_at_once(block, &past), cc_release_due(block);
  }
  cc_report_events(block, block->time);
}

static void start_delays(cc_block *block) {
  const cc_history *history = block->job->history;
  const cc_past past = cc_past_of(block);
  if (history->lag_count || history->queue_count) past.head[CC_NOW].value = block->time;
  cc_start_lags(block);
  for (int64_t q = 0; q < history->queue_count; q++)
    *cc_gone_until(&past, q) = block->time, note_move(block, -1, q, cc_row(block, history->queues[q].row));
  settle_stays(block);
}

static void look_back_in_records(cc_block *block) {
  cc_read_lags(block, block->time, cc_past_of(block).slack);
  for (int64_t e = 0; e < block->job->history->lag_count; e++)
    if (block->job->history->lag_delays[e] == 0) return cc_lag_by_nothing(block);
}

const cc_delays cc_ode_delays = {.work_vectors = delay_vectors,
                                 .start = start_delays,
                                 .look_back = look_back_in_records,
                                 .move = note_move,
                                 .settle = settle_stays};
