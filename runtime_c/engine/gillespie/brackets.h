/* Bounds on large counts. While the run is "bracketed", a compartment's row holds a range around its count, and nothing
 * is computed again until the count leaves it. The range follows from the count alone, so that output times change no
 * path. */
#pragma once
#include "graph_run.h"

/* The counts of a bracket share their first CC_BRACKET_BITS bits. A run gives up its brackets for good when a rate has
 * no sound bounds over them, or when the proposals that were in doubt outnumber the others by CC_MOST_DOUBTS. */
enum { CC_BRACKET_BITS = 5, CC_MOST_DOUBTS = 256 };

static inline cc_v cc_bracket_of(const cc_graph_run *run, int64_t compartment) {
  const double count = run->counts[compartment];
  if (!(count >= 1 << CC_BRACKET_BITS && count <= CC_LARGEST_COUNT) || run->graph->exact[compartment])
    return CC_V(count);
  const uint64_t whole = (uint64_t)(int64_t)count, rest = ~UINT64_C(0) >> (__builtin_clzll(whole) + CC_BRACKET_BITS);
  return cc_range((double)(int64_t)(whole & ~rest), (double)(int64_t)(whole | rest));
}

static inline void cc_put_in_brackets(cc_graph_run *run) {
  for (int64_t c = 0; c < run->block->wiring->compartments; c++) {
    run->counts[c] = run->frame.x[c][0];
    run->frame.x[c] = cc_bracket_of(run, c);
  }
  run->bracketed = 1;
}

static inline int cc_brackets_failed(const cc_graph_run *run) {
  return run->bracketed && run->doubts >= CC_MOST_DOUBTS;
}

static inline void cc_drop_brackets(cc_graph_run *run) {
  for (int64_t c = 0; run->bracketed && c < run->block->wiring->compartments; c++)
    run->frame.x[c] = CC_V(run->counts[c]);
  run->bracketed = 0;
}
