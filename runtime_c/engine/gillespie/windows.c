/* Chooses the window of time over which all rates are bounded. */
#include "brackets.h"

#define FINEST_WINDOW 0x1p-44 /* of the time itself; across it, what still cannot be bounded is taken as constant */
#define HELD_WINDOW 0x1p-13   /* of the time so far; the widest in which bounds.c may read a formula at points */

/* Computes everything over the window. Returns how many proposals its bounds may waste, per unit of time. */
static double refresh(cc_graph_run *run, double from, double to, int *may_be_negative) {
  const cc_graph *graph = run->graph;
  double waste = 0;
  cc_set_window(run->block, run->from = from, run->to = to);
  run->unbounded = run->triggered = run->overdue = *may_be_negative = 0;
  for (int64_t node = 0; node < graph->first_transition; node++) cc_evaluate_node(run, node);
  for (int64_t node = graph->first_transition; node < graph->first_trigger; node++) {
    int64_t k = node - graph->first_transition;
    double total = *cc_leaf(&run->tree, k) = cc_upper_total(run, k), exposed = cc_exposure(run, k);
    if (exposed <= 0) continue;
    *may_be_negative |= !((*cc_node_value(run, node))[0] >= 0);
    waste += total - fmax((*cc_node_value(run, node))[0], 0) * exposed;
  }
  cc_add_up_tree(&run->tree, (size_t)(graph->first_trigger - graph->first_transition));
  for (int64_t node = graph->first_trigger; node < graph->nodes; node++)
    run->triggered |= cc_trigger_needs_narrower(run, node);
  return waste;
}

double cc_affordable_waste(const cc_graph_run *run) { return 2 + (double)run->graph->nodes / 8; }

/* A window of time is chosen at the true counts. Then the rates are bounded again, if enough events will repay it. */
static void bracket_window(cc_graph_run *run) {
  const cc_graph *graph = run->graph;
  if (run->doubts >= CC_MOST_DOUBTS || run->tree.total * (run->to - run->from) < 2 * (double)graph->nodes) return;
  cc_put_in_brackets(run);
  for (int64_t node = 0; node < graph->first_transition; node++) cc_evaluate_node(run, node);
  for (int64_t k = 0; k < run->block->wiring->transitions; k++) *cc_leaf(&run->tree, k) = cc_upper_total(run, k);
  cc_add_up_tree(&run->tree, (size_t)run->block->wiring->transitions);
}

/* Opens a window at `now`, narrow enough that the bounds are finite and tight and that no trigger can turn.
 * Returns 0 if a rate is bad. */
int cc_open_window(cc_graph_run *run, double now, double end) {
  const cc_job *job = run->block->job;
  double to = end;
  int negative;
  if (run->block->wiring->timed) {
    const double start = job->schedule.times[0], span = job->schedule.times[job->schedule.stops - 1] - start;
    const double finest = FINEST_WINDOW * (fabs(now) + fabs(start) + 0x1p-30 * span);
    run->held_width = fmax(HELD_WINDOW * (now - start + 0x1p-30 * span), 4 * finest);
    for (run->width = fmax(run->width, finest);; run->width = (to - now) / 2) {
      to = fmin(now + run->width, end);
      double waste = refresh(run, now, to, &negative) * (to - now);
      /* A rate that may be negative is looked at in every dt. That decides when a fault is seen, and no law. */
      int sound = !run->unbounded && !run->triggered && !(negative && to - now > job->dt),
          last = to - now <= finest * 2;
      if (sound && (last || waste <= cc_affordable_waste(run))) {
        if (waste < cc_affordable_waste(run) / 4 && to < end) run->width *= 2;
        if (!negative) return bracket_window(run), 1;
        refresh(run, now, now, &negative);
        return !run->unbounded && (refresh(run, now, to, &negative), 1);
      }
      if (last) break;
    }
    run->width *= 2;
  } else if (run->doubts < CC_MOST_DOUBTS) {
    cc_put_in_brackets(run);
  }
  refresh(run, now, now, &negative);
  run->to = to, run->overdue = run->triggered, run->triggered = 0;
  return !run->unbounded;
}
