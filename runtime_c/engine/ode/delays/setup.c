/* The memory of a run with fixed delays, and what the delays add to its equations. */
#include "records.h"

int64_t cc_survival_count(const cc_history *history) {
  int64_t count = 0;
  for (int64_t g = 0; g < history->group_count; g++) {
    const int64_t size = history->groups.starts[g + 1] - history->groups.starts[g];
    count += size * size;
  }
  return count;
}

int cc_open_delayed(cc_ode *ode) {
  const cc_history *history = ode->block->job->history;
  const int64_t queues = history->queue_count, series = CC_TERMS * (history->lag_count + queues);
  const size_t bytes = sizeof(cc_delayed) + (size_t)queues * sizeof(cc_stay) +
                       (size_t)(series + ode->survivals + CC_TERMS * queues + ode->compartments) * sizeof(double);
  cc_delayed *delayed = ode->delayed = calloc(bytes, 1);
  if (!delayed) return 0;
  delayed->past = cc_past_of(ode->block), delayed->stays = (cc_stay *)(delayed + 1);
  delayed->series = (double *)(delayed->stays + queues), delayed->matrix = delayed->series + series;
  for (int n = 0; n < 2 * (CC_TERMS - 1); n++) delayed->cosines[n] = cos(CC_PI * n / (CC_TERMS - 1));
  /* The jumps multiply with the number of delays. The control of the error sees to those that are left out. */
  delayed->highest_order = history->delay_count <= 2 ? 6 : history->delay_count <= 4 ? 4 : 2;
  for (int64_t g = 0, row = 0; g < history->group_count; g++) {
    const int64_t first = history->groups.starts[g], size = history->groups.starts[g + 1] - first;
    const int64_t *group = history->groups.columns + first;
    for (int64_t n = 0; n < size; n++, row += size) delayed->stays[group[n]] = (cc_stay){group, size, n, row, 0, 0};
  }

  cc_equations *equations = &delayed->equations;
  int64_t *drains = (int64_t *)(delayed->matrix + ode->survivals + CC_TERMS * queues);
  *equations = *ode->equations;
  for (int64_t c = 0; c < ode->compartments; c++) {
    const int is_instant = history->queue_of[c] >= 0 && history->queue_delays[history->queue_of[c]] == 0;
    drains[c] = is_instant ? CC_MAY_RUN_EMPTY : equations->drains[c];
    equations->may_drain = drains[c] > equations->may_drain ? drains[c] : equations->may_drain;
  }
  for (int64_t e = 0; e < history->lag_count; e++) ode->lags_by_nothing |= history->lag_delays[e] == 0;
  equations->drains = drains, equations->timed_gaps |= history->lag_count > 0;
  if (ode->survivals) equations->coupled = ode->controlled + ode->survivals;
  ode->equations = equations, ode->timed = 1;
  return 1;
}
