/* What this folder offers to the methods and to the runs above them. */
#pragma once
#include <stdlib.h>

#include "../../samplers/random.h"
#include "../../vector/functions.h"
#include "method.h"
#include "pairing.h"

#define CC_EACH_ENTRY(e, sparse, row) for (int64_t e = (sparse).starts[row]; e < (sparse).starts[(row) + 1]; e++)
#define CC_EACH_VECTOR(i, block) for (int i = 0, vectors_ = (block)->vectors; i < vectors_; i++)

CC_INLINE double *cc_lanes(const cc_block *block, int64_t row) { return (double *)cc_row(block, row); }
CC_INLINE cc_v *cc_work_row(const cc_block *block, int64_t row) { return block->work + row * block->stride; }
CC_INLINE cc_v *cc_rates(const cc_block *block, int64_t k) { return cc_row(block, block->wiring->rate_row + k); }
CC_INLINE cc_v *cc_counts(const cc_block *block, int64_t k) { return cc_row(block, block->wiring->count_row + k); }
CC_INLINE cc_v *cc_counter(const cc_block *block, int64_t k) { return cc_row(block, block->wiring->rows + k); }
CC_INLINE int64_t cc_set_width(const cc_job *job) { return job->wiring->parameters + job->given; }
CC_INLINE int cc_is_whole(const cc_block *block) { return (int)block->job->whole; }
CC_INLINE int cc_is_deterministic(const cc_block *block) { return !block->job->stochastic; }

/* Under sde, the normal approximation of a draw with this mean and variance, kept between `least` and `most` alike on
 * both sides so that the mean stays. */
CC_INLINE cc_v cc_scatter(cc_v normal, cc_v mean, cc_v variance, cc_v least, cc_v most) {
  const cc_v room = cc_larger(cc_min(mean - least, most - mean), CC_V(0.0));
  return mean + cc_min(cc_larger(normal * cc_vsqrt(cc_larger(variance, CC_V(0.0))), -room), room);
}
CC_INLINE cc_mask cc_is_rate(cc_v x) { return (x >= 0.0) & (x < CC_INFINITY); }
CC_INLINE int64_t cc_event_rows(const cc_wiring *wiring) {
  return wiring->events ? wiring->compartments + wiring->variables : 0;
}
CC_INLINE void cc_call(void (*generated)(cc_block *), cc_block *block) {
  if (generated) generated(block);
}
CC_INLINE cc_v *cc_history_row(const cc_block *block, int64_t row) { return block->history + row * block->stride; }
/* Vector i of a signed row. */
CC_INLINE cc_v cc_signed_value(const cc_block *block, int64_t row, int i) {
  return row >= 0 ? cc_row(block, row)[i] : cc_shared_row(block, -1 - row)[block->shared_vectors > 1 ? i : 0];
}
/* Brings lags and definitions up to date. */
CC_INLINE void cc_define(cc_block *block) {
  if (block->wiring->lags && block->job->history) block->job->method->delays->look_back(block);
  cc_call(cc_generated.definitions, block);
}
CC_INLINE int cc_halted(const cc_block *block) {
  return block->failed || __atomic_load_n(block->job->cancelled, __ATOMIC_RELAXED);
}

/* block.c */
int cc_open(cc_block *block, const cc_job *job, cc_outcome *outcome, int parameters_differ);
void cc_close(cc_block *block);
void cc_begin(cc_block *block, int64_t number, uint64_t phase);
void cc_load_parameters(cc_block *block);
void cc_fault(cc_block *block, int i, cc_mask lanes, int kind, int64_t index, int64_t detail, cc_v value);
void cc_history_is_full(cc_block *block);
void cc_check_counts(cc_block *block, cc_v *values, int kind, int64_t index);

/* time.c */
void cc_set_time(cc_block *block, double time, double step);
void cc_set_window(cc_block *block, double from, double to);

/* measure.c */
void cc_draw_for(cc_block *block, cc_law law, const cc_v *owner, cc_v *out);
void cc_load_inputs(cc_block *block, const cc_data *data, int64_t output);
void cc_measure(cc_block *block, int draws, const cc_data *data, int64_t output);

/* random.c */
void cc_redraw(cc_block *block, int64_t stop);

/* flows.c */
void cc_totals(cc_block *block, int64_t transition, double span, cc_v *out);
void cc_report_rates(cc_block *block, int64_t transition, int i, cc_mask unsound);
void cc_apply_flow(cc_block *block, int64_t transition, const cc_v *count);

/* cut_back.c */
typedef struct {
  cc_sparse takers;  /* by compartment: the flows or effects that change it, and by how much each (-1 if NULL) */
  int64_t first_row; /* where the count of taker 0 is */
} cc_demands;
void cc_share_out(cc_block *block, cc_demands demands, int64_t compartment, const cc_v *available);

/* events.c: returns whether anything happened. */
int cc_run_events(cc_block *block, const int64_t *due, int64_t due_count);
void cc_rearm_triggers(cc_block *block);
int cc_would_trigger(cc_block *block);

/* steps.c */
void cc_take_steps(cc_block *block, double from, double to, int64_t steps,
                   void (*take)(cc_block *, double time, double step));
