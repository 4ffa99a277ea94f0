/* The explicit Runge-Kutta method of order 8 of Dormand and Prince, with dense output of order 7. */
#include "dop853_tableau.h"
#include "solvers.h"

enum { END_STAGE = 12 };

/* The arrays of a step, with lanes across runs or across strata. */
typedef struct {
  int64_t size, read; /* in vectors: all, and the first ones, which slopes read */
  const cc_v *state, *lower;
  cc_v *loaded, *stages, *next, *error, *coarse_error, *stage_state;
} dop853_arrays;

CC_INLINE cc_v weighted_stages(const double *weights, int count, const cc_v *stages, int64_t size) {
  cc_v sum = weights[0] * stages[0];
  CC_UNROLLED
  for (int k = 1; k < count; k++)
    if (weights[k] != 0) sum += weights[k] * stages[k * size];
  return sum;
}

CC_INLINE void load_stage(dop853_arrays a, int stage, double step) {
  for (int64_t j = 0; j < a.read; j++) {
    const cc_v value = a.state[j] + step * weighted_stages(dop853_weights[stage], stage, a.stages + j, a.size);
    if (stage == END_STAGE - 1) a.stage_state[j] = value;
    a.loaded[j] = cc_larger(a.lower[j], value);
  }
}

static void load_survival(cc_ode *ode, int stage, double step) {
  for (int64_t n = 0, j = ode->controlled; n < ode->survivals; n++, j++) {
    cc_v sum = {0};
    for (int k = 0; k < stage; k++) sum += dop853_weights[stage][k] * ode->stages[k * ode->unknowns + j];
    ode->survival[n] = ode->state[j] + step * sum;
  }
}

static void run_stages(cc_ode *ode, const dop853_arrays *arrays, double step) {
  const dop853_arrays a = *arrays;
  CC_UNROLLED
  for (int stage = 1; stage < END_STAGE; stage++) {
    load_stage(a, stage, step);
    if (CC_RARELY(ode->survivals)) load_survival(ode, stage, step);
    const double time = ode->time + dop853_nodes[stage] * step;
    if (ode->went_across)
      cc_slopes_across(ode, time, a.stages + stage * a.size);
    else
      cc_slopes(ode, time, a.stages + stage * a.size);
  }
  for (int64_t j = 0; j < a.size; j++) {
    const cc_v change = weighted_stages(dop853_weights[END_STAGE], END_STAGE, a.stages + j, a.size);
    const cc_v fine = weighted_stages(dop853_fifth_order_error, END_STAGE, a.stages + j, a.size);
    const cc_v coarse = weighted_stages(dop853_third_order_error, END_STAGE, a.stages + j, a.size);
    a.next[j] = a.state[j] + step * change, a.error[j] = step * fine, a.coarse_error[j] = step * coarse;
  }
}

static dop853_arrays across_runs(cc_ode *ode) {
  return (dop853_arrays){ode->unknowns * ode->stride,
                         ode->equations->read * ode->stride,
                         ode->state,
                         ode->lower,
                         ode->block->x,
                         ode->stages,
                         ode->next,
                         ode->error,
                         ode->coarse_error,
                         ode->stage_state};
}

static dop853_arrays across_strata(cc_ode *ode) {
  const int64_t size = cc_across_vectors(ode, ode->unknowns);
  cc_v *own = ode->across + cc_vectors_for((int)ode->block->wiring->rows) + 2;
  return (dop853_arrays){size,
                         cc_vectors_for((int)ode->equations->read),
                         own,
                         own + size,
                         ode->across,
                         own + 6 * size,
                         own + 2 * size,
                         own + 3 * size,
                         own + 4 * size,
                         own + 5 * size};
}

static int dop853_step(cc_ode *ode, double step) {
  ode->went_across = ode->across && !ode->held_count;
  const dop853_arrays a = ode->went_across ? across_strata(ode) : across_runs(ode);
  if (!ode->went_across) {
    cc_copy_rows(ode, ode->stages, ode->slopes, ode->unknowns);
    run_stages(ode, &a, step);
    return 1;
  }
  const cc_wiring *wiring = ode->block->wiring;
  for (int64_t row = wiring->states; row < wiring->states + wiring->noises; row++)
    ((double *)ode->across)[row] = ode->block->x[row][0];
  cc_pack_unknowns(ode, ode->state, (cc_v *)a.state, 0), cc_pack_unknowns(ode, ode->slopes, a.stages, 1);
  cc_pack_unknowns(ode, ode->lower, (cc_v *)a.lower, 0);
  run_stages(ode, &a, step);
  cc_unpack_unknowns(ode, a.next, ode->next), cc_unpack_unknowns(ode, a.error, ode->error);
  cc_unpack_unknowns(ode, a.coarse_error, ode->coarse_error);
  return 1;
}

static void unpack_stage(cc_ode *ode, int stage) {
  const dop853_arrays packed = across_strata(ode);
  cc_unpack_unknowns(ode, packed.stages + stage * packed.size, ode->stages + stage * ode->unknowns);
}

static void dop853_dense(cc_ode *ode, double step) {
  const dop853_arrays a = across_runs(ode);
  for (int stage = 0; ode->went_across && stage < END_STAGE; stage++) unpack_stage(ode, stage);
  cc_copy_rows(ode, a.stages + END_STAGE * a.size, ode->next_slopes, ode->unknowns);
  CC_UNROLLED
  for (int stage = END_STAGE + 1; stage < CC_MOST_STAGES; stage++) {
    load_stage(a, stage, step);
    if (CC_RARELY(ode->survivals)) load_survival(ode, stage, step);
    cc_slopes(ode, ode->time + dop853_nodes[stage] * step, a.stages + stage * a.size);
  }
  for (int64_t j = 0; j < a.size; j++) {
    const cc_v change = a.next[j] - a.state[j];
    ode->dense[j] = change;
    ode->dense[a.size + j] = step * a.stages[j] - change;
    ode->dense[2 * a.size + j] = 2.0 * change - step * (a.stages[j] + ode->next_slopes[j]);
    CC_UNROLLED
    for (int n = 0; n < 4; n++)
      ode->dense[(3 + n) * a.size + j] =
          step * weighted_stages(dop853_dense_weights[n], CC_MOST_STAGES, a.stages + j, a.size);
  }
  ode->dense_terms = 7;
}

/* The last stage and the end are at one time, so their slopes differ by the Jacobian times their distance. */
static double dop853_stiffness(cc_ode *ode, double step) {
  if (ode->went_across)
    unpack_stage(ode, END_STAGE - 1), cc_unpack_unknowns(ode, across_strata(ode).stage_state, ode->stage_state);
  const cc_v *last = ode->stages + (END_STAGE - 1) * ode->unknowns * ode->stride;
  double largest = 0;
  CC_EACH_VECTOR(i, ode->block) {
    cc_v slopes = {0}, states = {0};
    for (int64_t j = i; j < ode->equations->read * ode->stride; j += ode->stride) {
      const cc_v weight = 1.0 / ode->tolerance[j];
      slopes = cc_larger(slopes, weight * cc_abs(ode->next_slopes[j] - last[j]));
      states = cc_larger(states, weight * cc_abs(ode->next[j] - ode->stage_state[j]));
    }
    CC_EACH_BIT(lane, cc_lane_bits(ode->alive[i] & (states > 0.0)))
      largest = fmax(largest, slopes[lane] / states[lane]);
  }
  return step * largest;
}

const cc_solver cc_dop853 = {
    .order = 8, .reach = 3, .try_step = dop853_step, .make_dense = dop853_dense, .stiffness = dop853_stiffness};
