/* Event-by-event simulation: a small model by the direct method in lanes, and any other on its dependency graph.
 *
 * Each run has a random stream of its own, and carries over a stop the integrated rate still to pass before its
 * next event. So its path depends neither on its neighbours nor on the output times. */
#include "../delays/delays.h"
#include "gillespie.h"

static void start_streams(cc_block *block) {
  CC_EACH_VECTOR(i, block) {
    cc_work_row(block, CC_STREAM_ROW)[i] = (cc_v)cc_next_bits(&block->rng);
    cc_work_row(block, CC_HAZARD_ROW)[i] = -cc_log_positive(cc_uniform(&block->rng));
  }
  if (!cc_generated.direct_method) cc_begin_on_graph(block);
}

static void run_until(cc_block *block, double end) {
  (cc_generated.direct_method ? cc_run_directly : cc_run_on_graph)(block, end);
}

/* The states that move by their slopes. Those of random quantities are 0, so they alone call for no steps. */
static int64_t sloped(const cc_wiring *wiring) {
  return wiring->variables + (wiring->integrand_rows ? 0 : wiring->integrals);
}

static const double *grid_of(const cc_block *block) { return block->job->history ? block->job->history->grid : NULL; }

/* Noise, variables, lags and reports move on the grid of steps, and the chain runs exactly in between. */
static void gillespie_step(cc_block *block, double time, double step) {
  const cc_wiring *wiring = block->wiring;
  const double *grid = grid_of(block);
  cc_set_time(block, time, block->job->dt);
  block->step = step;
  if (wiring->lags) cc_look_back_on_grid(block);
  cc_call(cc_generated.noise, block);
  if (sloped(wiring) || wiring->lags) cc_call(cc_generated.skeleton, block);
  if (grid) cc_record_lags(block);
  run_until(block, time + step);
  for (int64_t v = 0; v < sloped(wiring); v++)
    CC_EACH_VECTOR(i, block)
      cc_row(block, wiring->compartments + v)[i] += step * cc_row(block, wiring->slope_row + v)[i];
  if (!grid) return;
  block->tick++;
  cc_report_span(block, grid[block->tick - 1], grid[block->tick]);
}

/* What a trigger moves within a step is reported with that step's flows. */
static void gillespie_settle(cc_block *block) {
  cc_settle_queues(block);
  if (grid_of(block) && block->time <= grid_of(block)[block->tick])
    cc_report_events(block, grid_of(block)[block->tick]);
}

static void gillespie_start(cc_block *block) {
  const cc_history *history = block->job->history;
  cc_start_lags(block);
  for (int64_t q = 0; q < history->queue_count; q++)
    cc_move_in_queues(block, -1, q, cc_row(block, history->queues[q].row));
  gillespie_settle(block);
}

static const cc_delays gillespie_delays = {.work_vectors = cc_report_vectors,
                                           .start = gillespie_start,
                                           .look_back = cc_look_back_on_grid,
                                           .move = cc_move_in_queues,
                                           .settle = gillespie_settle};

static void gillespie_advance(cc_block *block, double from, double to, int64_t steps) {
  if (block->wiring->noises || sloped(block->wiring) > block->wiring->randoms || grid_of(block)) {
    cc_take_steps(block, from, to, steps, gillespie_step);
    return;
  }
  cc_set_time(block, from, block->job->dt);
  run_until(block, to);
}

static int64_t gillespie_work_rows(const cc_job *job) {
  if (job->history) return CC_SPECULATION_ROW + job->history->rows - job->history->fixed_rows;
  return CC_SPECULATION_ROW + (cc_generated.direct_method ? cc_speculation_rows(job->wiring) : 0);
}

static size_t gillespie_bytes(const cc_job *job) { return cc_generated.direct_method ? 0 : cc_graph_bytes(job); }

CC_EXPORT const cc_method *cc_gillespie_method(void) {
  static const cc_method method = {.work_rows = gillespie_work_rows,
                                   .further_bytes = gillespie_bytes,
                                   .begin = start_streams,
                                   .advance = gillespie_advance,
                                   .delays = &gillespie_delays};
  return &method;
}
