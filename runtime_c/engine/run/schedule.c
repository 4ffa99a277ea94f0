/* Takes a block from stop to stop. Every method, in simulation and in filtering, goes this way. */
#include "schedule.h"

static void stand_at(cc_block *block, int64_t stop) {
  const cc_history *history = block->job->history;
  if (history) block->tick = history->ticks[stop], block->knot = history->knot_of[stop];
  block->held_time = block->job->schedule.times[stop] + block->job->schedule.tolerance;
}

/* Sets the time to a stop, and noise to its mean. */
void cc_resume(cc_block *block, int64_t stop) {
  stand_at(block, stop);
  cc_set_time(block, block->job->schedule.times[stop], block->job->dt);
  block->step = 0;
  if (block->wiring->noises) cc_call(cc_generated.noise, block);
  if (block->job->counts_flows)
    memset(cc_counter(block, 0), 0, (size_t)(block->wiring->transitions * block->stride) * sizeof(cc_v));
}

static void check_finite(cc_block *block, int64_t row, double largest, int kind) {
  const cc_v *values = cc_row(block, row);
  cc_mask unsound = {0};
  CC_EACH_VECTOR(i, block) unsound |= ~(cc_abs(values[i]) <= largest);
  if (CC_RARELY(cc_any(unsound)))
    CC_EACH_VECTOR(i, block) cc_fault(block, i, ~(cc_abs(values[i]) <= largest), kind, row, 0, values[i]);
}

void cc_initialise(cc_block *block) {
  const cc_wiring *wiring = block->wiring;
  memset(block->x, 0, (size_t)(wiring->states * block->stride) * sizeof(cc_v));
  if (block->job->history)
    memset(block->history, 0, (size_t)(block->job->history->rows * block->stride) * sizeof(cc_v));
  cc_resume(block, 0);
  block->redrawn = -1, block->given_at = wiring->randoms;
  cc_call(cc_generated.rinit, block);
  for (int64_t row = 0; row < wiring->compartments; row++)
    cc_check_counts(block, cc_row(block, row), CC_BAD_INITIAL, row);
  for (int64_t v = 0; v < wiring->variables; v++)
    check_finite(block, wiring->compartments + v, __DBL_MAX__, CC_BAD_INITIAL);
  if (wiring->lags) block->job->method->delays->look_back(block);
  if (wiring->noises) cc_call(cc_generated.noise, block); /* a mean may follow from the state */
  if (block->job->history) block->job->method->delays->start(block);
}

/* From the stop before, up to the moment of this stop's output. */
void cc_reach(cc_block *block, int64_t stop) {
  const cc_schedule *schedule = &block->job->schedule;
  const cc_wiring *wiring = block->wiring;
  if (stop > 0) {
    CC_EACH_ENTRY(e, schedule->resets, stop - 1)
      memset(cc_row(block, schedule->resets.columns[e]), 0,
             (size_t)schedule->resets.values[e] * (size_t)block->stride * sizeof(cc_v));
    stand_at(block, stop - 1);
    if (wiring->triggers && schedule->resets.starts[stop] > schedule->resets.starts[stop - 1]) {
      cc_set_time(block, schedule->times[stop - 1], block->job->dt);
      cc_rearm_triggers(block);
    }
    if (schedule->steps[stop])
      block->job->method->advance(block, schedule->times[stop - 1], schedule->times[stop], schedule->steps[stop]);
  }
  if (cc_halted(block)) return;
  stand_at(block, stop);
  cc_set_time(block, schedule->times[stop], block->job->dt);
  for (int64_t row = 0; row < wiring->compartments + wiring->variables + wiring->integrals; row++)
    check_finite(block, row, row < wiring->compartments && cc_is_whole(block) ? CC_LARGEST_COUNT : __DBL_MAX__,
                 CC_EXPLOSION);
  const int64_t *starts = schedule->events.starts;
  cc_next_moment(block);
  if (wiring->randoms) cc_redraw(block, stop);
  if (stop > 0 || !schedule->resumes || starts[1] > starts[0])
    cc_run_events(block, schedule->events.columns + starts[stop], starts[stop + 1] - starts[stop]);
  cc_next_moment(block);
}
