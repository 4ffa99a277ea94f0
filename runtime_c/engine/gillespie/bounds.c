/* Bounds one rate or trigger over the window and the brackets by interval arithmetic, or reads it at a point.
 *
 * Some formulas defeat interval arithmetic in any window, as sqrt(max(t, 5) - t) does. When one has failed in PATIENCE
 * windows that got no wider, it alone is read at points, in windows of at most the run's held_width. */
#include "brackets.h"

#define PATIENCE 2000

static cc_v *range_of(const cc_graph_run *run, int64_t node) {
  return node < 0 ? run->frame.x + (-1 - node) : cc_node_value(run, node);
}

static void narrow_to_point(cc_graph_run *run, int64_t node) {
  if (run->marked[node]) return;
  run->marked[node] = 1;
  cc_v *range = range_of(run, node);
  run->saved[run->saved_count++] = (cc_saved_range){node, (*range)[0], (*range)[1]};
  if (node < 0) {
    *range = CC_V(run->counts[-1 - node]);
    return;
  }
  const cc_sparse inputs = run->bracketed ? run->graph->inputs : run->graph->timed_inputs;
  CC_EACH_ENTRY(e, inputs, node) narrow_to_point(run, inputs.columns[e]);
  cc_generated.evaluate(&run->frame, run->graph->formula[node], run->graph->entry[node]);
}

/* A rate or a condition at one time and at the true counts, leaving the window's ranges as they were. */
double cc_value_at_time(cc_graph_run *run, int64_t node, double time) {
  const int timed = (int)run->block->wiring->timed;
  if (timed) cc_set_window(run->block, time, time);
  narrow_to_point(run, node);
  double value = (*cc_node_value(run, node))[0];
  while (run->saved_count) {
    cc_saved_range saved = run->saved[--run->saved_count];
    *range_of(run, saved.node) = cc_range(saved.low, saved.high);
    run->marked[saved.node] = 0;
  }
  if (timed) cc_set_window(run->block, run->from, run->to);
  return value;
}

/* Notes whether a node could be bounded over the window. Returns whether to read it at points instead. */
static int gives_up_on(cc_graph_run *run, int64_t node, int bounded) {
  cc_bound_failures *failed = run->failed + node;
  const double width = run->to - run->from;
  if (!run->block->wiring->timed || width == 0) return 0;
  if (bounded) {
    if (width >= 4 * run->held_width || width >= 1024 * failed->width) failed->count = 0;
    return 0;
  }
  failed->width = width;
  return ++failed->count > PATIENCE && width <= run->held_width;
}

static int is_bound(cc_v rate, double exposed) { return rate[1] >= 0 && rate[1] * exposed < 1e300; }

double cc_upper_total(cc_graph_run *run, int64_t k) {
  const int64_t node = run->graph->first_transition + k;
  double exposed = cc_exposure(run, k);
  if (exposed <= 0) return 0;
  cc_v rate = cc_evaluate_node(run, node);
  if (run->bracketed) {
    if (rate[0] >= 0 && is_bound(rate, exposed)) return rate[1] * exposed;
    run->doubts = CC_MOST_DOUBTS;
    return 0;
  }
  if (CC_RARELY(run->block->wiring->timed && gives_up_on(run, node, is_bound(rate, exposed))))
    *cc_node_value(run, node) = rate = CC_V(cc_value_at_time(run, node, run->from));
  if (is_bound(rate, exposed)) return rate[1] * exposed;
  run->unbounded = 1;
  return 0;
}

static double last_test(const cc_graph_run *run, int64_t node) {
  const cc_wiring *wiring = run->block->wiring;
  return run->frame.x[wiring->states - wiring->triggers + node - run->graph->first_trigger][0];
}

/* Whether a trigger's condition may have changed since its last test. */
int cc_trigger_may_turn(cc_graph_run *run, int64_t node) {
  cc_v holds = cc_evaluate_node(run, node);
  return holds[0] != last_test(run, node) || holds[1] != last_test(run, node);
}

/* Whether the window must narrow to find when a trigger turns. */
int cc_trigger_needs_narrower(cc_graph_run *run, int64_t node) {
  const int may_turn = cc_trigger_may_turn(run, node);
  if (!gives_up_on(run, node, !may_turn)) return may_turn;
  if (cc_value_at_time(run, node, run->from) == last_test(run, node))
    return cc_value_at_time(run, node, run->to) != last_test(run, node);
  run->overdue = 1;
  return 0;
}
