/* After an event only what depends on it is computed again (Gibson and Bruck 2000, J. Phys. Chem. A 104:1876). */
#include "graph_run.h"

void cc_mark_readers(cc_graph_run *run, cc_sparse readers, int64_t source) {
  CC_EACH_ENTRY(e, readers, source) {
    int64_t node = readers.columns[e];
    if (run->marked[node]) continue;
    run->marked[node] = 1;
    if (node >= run->graph->first_transition) {
      run->pending[run->pending_count++] = node;
      continue;
    }
    int64_t at = run->heap_size++;
    for (; at && run->heap[(at - 1) / 2] > node; at = (at - 1) / 2) run->heap[at] = run->heap[(at - 1) / 2];
    run->heap[at] = node;
  }
}

static int64_t pop_first(cc_graph_run *run) {
  int64_t *heap = run->heap, first = heap[0], moved = heap[--run->heap_size], at = 0;
  for (int64_t child; (child = 2 * at + 1) < run->heap_size; at = child) {
    child += child + 1 < run->heap_size && heap[child + 1] < heap[child];
    if (heap[child] >= moved) break;
    heap[at] = heap[child];
  }
  heap[at] = moved;
  return first;
}

void cc_propagate(cc_graph_run *run) {
  while (run->heap_size) {
    int64_t node = pop_first(run);
    cc_v before = *cc_node_value(run, node), after = cc_evaluate_node(run, node);
    run->marked[node] = 0;
    if (before[0] != after[0] || before[1] != after[1]) cc_mark_readers(run, run->graph->node_readers, node);
  }
  while (run->pending_count) {
    int64_t node = run->pending[--run->pending_count], k = node - run->graph->first_transition;
    run->marked[node] = 0;
    if (node >= run->graph->first_trigger) {
      run->triggered |= cc_trigger_may_turn(run, node);
      continue;
    }
    cc_set_leaf(&run->tree, k, cc_upper_total(run, k));
  }
}
