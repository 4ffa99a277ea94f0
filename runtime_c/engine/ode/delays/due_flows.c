/* The lags and the ends of fixed stays, as the slopes read them from the recorded past. */
#include "records.h"

/* The exit of a stay of 0 asks for this much, so its compartment is held empty and passes on all that comes in. */
#define ENDLESS_FLOW 1e40

/* Fills the rows of the lags, and finds the flows that are due. */
void cc_read_past(cc_ode *ode, double time) {
  const cc_past *past = &ode->delayed->past;
  const cc_history *history = past->history;
  if (history->lag_count) cc_read_lags(ode->block, time, 0);
  for (int64_t q = 0; q < history->queue_count; q++) {
    cc_stay *stay = ode->delayed->stays + q;
    const double delay = history->queue_delays[q];
    const int64_t r = stay->flowing ? cc_find_step(past, time, delay) : -1;
    stay->due = r < 0 ? 0 : cc_series_value(cc_record_at(past, r), history->lag_count + q, time - delay);
  }
}

void cc_find_delayed_flows(cc_ode *ode) {
  const cc_history *history = ode->block->job->history;
  const cc_stay *stays = ode->delayed->stays;
  if (ode->lags_by_nothing) cc_lag_by_nothing(ode->block);
  cc_call(cc_generated.flows, ode->block);
  for (int64_t q = 0; q < history->queue_count; q++) {
    if (history->queues[q].exit < 0) continue;
    double flow = history->queue_delays[q] == 0 ? ENDLESS_FLOW : stays[q].size ? 0 : stays[q].due;
    for (int64_t n = 0; n < stays[q].size; n++)
      flow += ode->survival[stays[q].row + n][0] * stays[stays[q].group[n]].due;
    *cc_counts(ode->block, history->queues[q].exit) = CC_V(flow < 0 ? 0 : flow);
  }
}
