/* The state of one run on the dependency graph, for models with strata, triggers or rates that change in time. */
#pragma once
#include "gillespie.h"
#include "sum_tree.h"

enum { CC_DRAWS_AHEAD = 16 };

typedef struct {
  double count, width; /* the windows in which a node could not be bounded, and the width of the last */
} cc_bound_failures;

typedef struct {
  int64_t node; /* or -1 - a compartment */
  double low, high;
} cc_saved_range;

typedef struct {
  cc_block *block;
  const cc_graph *graph;
  cc_frame frame;
  int64_t heap_size, pending_count, saved_count;
  cc_sum_tree tree; /* of each transition's upper bound */
  double *counts;   /* by compartment, while the run is in a window */
  int bracketed, doubts;
  int64_t *heap, *pending; /* definitions to compute in order; transitions and triggers in any */
  cc_saved_range *saved;
  cc_bound_failures *failed; /* by node */
  char *marked;              /* by node, with the compartments before it at -1 - their row */
  double from, to, width;    /* the window, and the width to try next */
  double held_width;
  double due;        /* nobody's fixed stay ends before this */
  double integrated; /* how far into the window the integrals have been added up */
  int unbounded, triggered;
  int overdue; /* an event has made a condition true, which the next test must see */
  uint64_t stream;
  int next_draw;
  double waits[CC_DRAWS_AHEAD], picks[CC_DRAWS_AHEAD];
} cc_graph_run;

static inline cc_v *cc_node_value(const cc_graph_run *run, int64_t node) {
  int64_t row = run->graph->row[node];
  return row >= 0 ? run->frame.x + row : run->frame.p + (-1 - row);
}

static inline cc_v cc_evaluate_node(cc_graph_run *run, int64_t node) {
  (run->bracketed ? cc_generated.cc_bound : cc_generated.evaluate)(&run->frame, run->graph->formula[node],
                                                                   run->graph->entry[node]);
  return *cc_node_value(run, node);
}

/* What a transition's rate is multiplied by at most: its source's size, 1, or 0 while it cannot happen. */
CC_INLINE double cc_exposure(const cc_graph_run *run, int64_t k) {
  const cc_wiring *wiring = run->block->wiring;
  if (wiring->heads[k] >= 0) return run->frame.x[wiring->heads[k]][1];
  CC_EACH_ENTRY(e, wiring->takes, k)
    if (run->frame.x[wiring->takes.columns[e]][0] <= 0) return 0;
  return 1;
}

/* bounds.c */
double cc_value_at_time(cc_graph_run *run, int64_t node, double time);
double cc_upper_total(cc_graph_run *run, int64_t k);
int cc_trigger_may_turn(cc_graph_run *run, int64_t node);
int cc_trigger_needs_narrower(cc_graph_run *run, int64_t node);

/* dependency_graph.c */
void cc_mark_readers(cc_graph_run *run, cc_sparse readers, int64_t source);
void cc_propagate(cc_graph_run *run);

/* windows.c */
double cc_affordable_waste(const cc_graph_run *run);
int cc_open_window(cc_graph_run *run, double now, double end);
