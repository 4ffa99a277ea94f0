/* Random quantities. Their given values are the initial ones by row, and then each redraw's in the schedule's order. */
#include "internal.h"

/* A next value waits in the quantity's slope row, so that all the draws of one time read the values before it. */
static cc_v *waiting_row(const cc_block *block, int64_t row) {
  return cc_row(block, block->wiring->slope_row + row - block->wiring->compartments);
}

void cc_draw_random(cc_block *block, cc_law law, cc_v *own) {
  const cc_job *job = block->job;
  const int64_t row = (own - block->x) / block->stride;
  cc_v *out = block->redrawn < 0 ? own : waiting_row(block, row);
  if (!job->given) return cc_draw_for(block, law, own, out);
  const int64_t place = block->redrawn < 0 ? row - block->wiring->compartments : block->given_at + row - block->redrawn;
  for (int lane = 0; lane < block->vectors * CC_LANES; lane++) {
    const int64_t set = (block->first + (lane < block->count ? lane : block->count - 1)) / job->per_set;
    ((double *)out)[lane] = job->parameters[set * cc_set_width(job) + block->wiring->parameters + place];
  }
}

void cc_redraw(cc_block *block, int64_t stop) {
  const cc_sparse due = block->job->schedule.redraws;
  const size_t row_bytes = (size_t)block->stride * sizeof(cc_v);
  if (due.starts[stop] == due.starts[stop + 1]) return;
  cc_define(block);
  /* The key follows from the stop alone, so that paired jobs share these draws even if their steps differ. */
  const uint64_t key = block->key;
  block->key = cc_subkey(block->first_key, CC_FOR_MOMENT, -1 - stop);
  CC_EACH_ENTRY(e, due, stop) {
    block->redrawn = due.columns[e];
    memset(waiting_row(block, block->redrawn), 0, (size_t)due.values[e] * row_bytes);
    cc_generated.redraw(block);
    block->given_at += (int64_t)due.values[e];
  }
  block->key = key;
  CC_EACH_ENTRY(e, due, stop) {
    memcpy(cc_row(block, due.columns[e]), waiting_row(block, due.columns[e]), (size_t)due.values[e] * row_bytes);
    memset(waiting_row(block, due.columns[e]), 0, (size_t)due.values[e] * row_bytes);
  }
}
