/* A block's memory, its parameters, and how faults are kept for Python to tell. */
#include "internal.h"

enum { CACHE_LINE = 64, LINE_VECTORS = CACHE_LINE / sizeof(cc_v) };

int cc_open(cc_block *block, const cc_job *job, cc_outcome *outcome, int parameters_differ) {
  const cc_wiring *wiring = job->wiring;
  ptrdiff_t stride = cc_vectors_for((int)job->lanes);
  /* An odd number of cache lines to a row keeps rows from falling on the same few cache sets. */
  if (stride > 2 * LINE_VECTORS) stride = ((stride + LINE_VECTORS - 1) / LINE_VECTORS | 1) * LINE_VECTORS;
  ptrdiff_t shared_stride = parameters_differ ? stride : 1;
  int64_t rows = wiring->rows + (job->counts_flows ? wiring->transitions : 0);
  const int64_t method_rows = job->method->work_rows(job);
  const int64_t work = method_rows + cc_event_rows(wiring) + wiring->accumulators + (job->unit_of ? job->units : 0);
  const size_t further = job->method->further_bytes ? job->method->further_bytes(job) : 0;
  size_t vectors = (size_t)((rows + work + 1) * stride + wiring->shared_rows * shared_stride);
  const int64_t history = job->history ? job->history->rows * stride : 0;
  if (job->history) vectors += (size_t)(history + job->method->delays->work_vectors(job, stride));

  *block =
      (cc_block){.job = job, .wiring = wiring, .outcome = outcome, .stride = stride, .shared_stride = shared_stride};
  block->memory = calloc(vectors * sizeof(cc_v) + CACHE_LINE + (size_t)wiring->events * sizeof(int64_t), 1);
  if (further) block->method_memory = calloc(further, 1);
  if (!block->memory || (further && !block->method_memory)) {
    outcome->fault = CC_NO_MEMORY;
    cc_close(block);
    return 0;
  }
  block->x = (cc_v *)((char *)block->memory + (CACHE_LINE - (uintptr_t)block->memory % CACHE_LINE));
  block->work = block->x + rows * stride;
  block->event_rows = block->work + method_rows * stride;
  block->unclipped = block->event_rows + cc_event_rows(wiring) * stride;
  block->logliks = job->unit_of ? block->unclipped + wiring->accumulators * stride : cc_row(block, wiring->loglik_row);
  block->faulted = block->work + work * stride;
  block->p = block->faulted + stride;
  block->history = block->p + wiring->shared_rows * shared_stride;
  block->history_work = block->history + history;
  block->due = (int64_t *)(block->x + vectors);
  for (ptrdiff_t i = 0; i < wiring->observations * stride; i++)
    cc_row(block, wiring->observation_row)[i] = CC_V(CC_NAN);
  return 1;
}

void cc_close(cc_block *block) {
  if (block->method_memory && block->job->method->end) block->job->method->end(block);
  free(block->memory);
  free(block->method_memory);
}

/* Random streams belong to blocks, not to threads, which is why the number of threads changes no result. */
void cc_begin(cc_block *block, int64_t number, uint64_t phase) {
  const cc_job *job = block->job;
  block->first = number * job->lanes;
  block->count = (int)(job->particles - block->first < job->lanes ? job->particles - block->first : job->lanes);
  block->vectors = cc_vectors_for(block->count);
  block->events_done = 0;
  cc_seed(&block->rng, job->seed, (uint64_t)number, phase);
  block->key = block->first_key = cc_mix(block->rng.single), block->moment = 0;
  if (job->forgiving) memset(block->faulted, 0, (size_t)block->vectors * sizeof(cc_v));
  if (job->method->begin) job->method->begin(block);
}

void cc_load_parameters(cc_block *block) {
  const cc_job *job = block->job;
  const int64_t parameters = block->wiring->parameters, width = cc_set_width(job);
  int64_t first = block->first / job->per_set, last = (block->first + block->count - 1) / job->per_set;
  int filled = block->shared_stride > 1 ? cc_vectors_for((int)job->lanes) : 1;
  block->shared_vectors = first == last ? 1 : block->vectors;
  for (int i = 0; i < filled; i++) {
    cc_shared_row(block, CC_WHOLE_ROW)[i] = CC_V((double)cc_is_whole(block));
    for (int64_t row = 0; row < parameters; row++)
      cc_shared_row(block, CC_PARAMETER_ROW + row)[i] = CC_V(job->parameters[last * width + row]);
  }
  for (int lane = 0; first != last && lane < block->count; lane++) {
    const double *set = job->parameters + (block->first + lane) / job->per_set * width;
    for (int64_t row = 0; row < parameters; row++)
      ((double *)cc_shared_row(block, CC_PARAMETER_ROW + row))[lane] = set[row];
  }
}

/* Reports a fault in some lanes of vector i. The caller carries on with harmless values in their place. */
void cc_fault(cc_block *block, int i, cc_mask lanes, int kind, int64_t index, int64_t detail, cc_v value) {
  lanes &= cc_in_use(i, block->count);
  if (!cc_any(lanes) || block->failed) return;
  if (block->job->forgiving) {
    block->faulted[i] = cc_select(lanes, CC_V(1.0), block->faulted[i]);
    block->outcome->forgiven++;
    return;
  }
  block->failed = 1;
  int lane = __builtin_ctz(cc_lane_bits(lanes));
  cc_outcome *outcome = block->outcome;
  int64_t particle = block->first + i * CC_LANES + lane;
  if (outcome->fault && outcome->particle < particle) return;
  *outcome = (cc_outcome){outcome->cutbacks, outcome->forgiven, outcome->stops_done, kind,        index,        detail,
                          particle,          block->time,       block->step,         value[lane], outcome->rows};
  for (int64_t row = 0; row < block->wiring->rows; row++) outcome->rows[row] = cc_row(block, row)[i][lane];
  for (int64_t row = 0; row < block->wiring->shared_rows; row++)
    outcome->rows[block->wiring->rows + row] = cc_shared_row(block, row)[block->shared_vectors > 1 ? i : 0][lane];
}

/* This is no particle's fault, so it is never forgiven. Python makes more room and starts again. */
void cc_history_is_full(cc_block *block) {
  if (!block->failed) block->outcome->fault = CC_HISTORY_FULL, block->outcome->particle = -1;
  block->failed = 1;
}

/* Checks numbers of individuals. What is whole but for rounding, as 0.07 * 100 is, is made whole. */
void cc_check_counts(cc_block *block, cc_v *values, int kind, int64_t index) {
  CC_EACH_VECTOR(i, block) {
    cc_v x = values[i], nearest = cc_vround(x);
    cc_mask close = cc_abs(x - nearest) <= 1e-9 + 1e-15 * cc_abs(x), sound;
    if (cc_is_whole(block))
      sound = close & (nearest >= 0.0) & (nearest <= CC_LARGEST_COUNT), x = cc_abs(nearest);
    else
      sound = (x > -1e-9) & (x < CC_INFINITY), x = cc_larger(x, CC_V(0.0));
    if (CC_RARELY(cc_any(~sound))) cc_fault(block, i, ~sound, kind, index, 0, values[i]);
    values[i] = cc_where(sound, x);
  }
}

/* Shares out what each first stage holds. Where whole numbers do not divide, the earlier stages get one more. */
void cc_spread_over_stages(cc_block *block, int64_t first_row, int64_t rows, int64_t stages) {
  for (int64_t row = first_row; row < first_row + rows; row += stages) {
    cc_check_counts(block, cc_row(block, row), CC_BAD_INITIAL, row);
    CC_EACH_VECTOR(i, block)
      for (int64_t stage = stages - 1; stage > 0; stage--) {
        const cc_v share = cc_row(block, row)[i] / (double)(stage + 1);
        cc_row(block, row)[i] -= cc_row(block, row + stage)[i] = cc_is_whole(block) ? cc_vfloor(share) : share;
      }
  }
}
