/* A step's error against the tolerance, in the worst unknown of the worst lane. */
#include "solvers.h"

/* A compartment can sink far below atol between two epidemics and still decide when the next one comes. So its
 * absolute tolerance shrinks with the flows through it. */
static cc_v tolerance_of_flows(const cc_ode *ode, int64_t c, int i) {
  const cc_block *block = ode->block;
  cc_v through = {0};
  CC_EACH_ENTRY(e, block->wiring->changed_by, c)
    through += cc_abs(cc_counts(block, block->wiring->changed_by.columns[e])[i]);
  return cc_min(block->job->rtol * block->job->dt * through, CC_V(block->job->atol));
}

/* After the slopes at the step's end have been found. Where a solver has a second, coarser estimate, the two are
 * combined as in DOP853. */
cc_step_error cc_measure_error(cc_ode *ode) {
  const double rtol = ode->block->job->rtol, atol = ode->block->job->atol;
  const int64_t stride = ode->stride, compartments = ode->compartments, controlled = ode->controlled;
  const cc_v *state = ode->state, *next = ode->next, *errors = ode->error, *coarse_errors = ode->coarse_error;
  cc_v largest = CC_V(-1.0), vector = {0};
  CC_EACH_VECTOR(i, ode->block) {
    cc_v fine = {0}, coarse = {0}, below = {0};
    cc_mask finite = ~(cc_mask){0};
    for (int64_t u = 0, j = i; u < controlled; u++, j += stride) {
      const cc_v error = cc_abs(errors[j]), relative = rtol * cc_larger(cc_abs(state[j]), cc_abs(next[j]));
      cc_v tolerance = relative + atol;
      if (u < compartments && CC_RARELY(cc_any((relative < atol) | (next[j] < 0.0)))) {
        tolerance = relative + cc_select(state[j] > 0.0, ode->least[j], CC_V(atol));
        if (cc_any((error > fine * tolerance) | (next[j] < 0.0))) tolerance += tolerance_of_flows(ode, u, i);
        /* What is cut off below 0 is error, unless the moment of running empty will be found. */
        if (ode->equations->drains[u] != CC_RUNS_EMPTY) below = cc_larger(below, -next[j] / tolerance);
      }
      const cc_v weight = 1.0 / (ode->tolerance[j] = tolerance);
      fine = cc_larger(fine, weight * error), coarse = cc_larger(coarse, weight * cc_abs(coarse_errors[j]));
      finite &= error + cc_abs(next[j]) + 0.0 * ode->next_slopes[j] < 1e300;
    }
    fine = cc_min(fine, CC_V(1e100)), coarse = cc_min(coarse, CC_V(1e100));
    cc_v size = fine * fine / cc_vsqrt(fine * fine + 0.01 * coarse * coarse + 1e-100);
    size = cc_select(finite, cc_min(cc_larger(size, below), CC_V(1e100)), CC_V(CC_INFINITY));
    size = cc_select(ode->alive[i], cc_select(size == size, size, CC_V(CC_INFINITY)), CC_V(-1.0));
    vector = cc_select(size > largest, CC_V((double)i), vector), largest = cc_larger(size, largest);
  }
  double worst = 0;
  for (int lane = 0; lane < CC_LANES; lane++) worst = largest[lane] > worst ? largest[lane] : worst;
  const int lane = __builtin_ctz(cc_lane_bits(largest == worst) | 1u << (CC_LANES - 1));
  return (cc_step_error){worst, (int)vector[lane] * CC_LANES + lane};
}

int64_t cc_worst_unknown(const cc_ode *ode, int lane) {
  int64_t worst = 0;
  double largest = -1;
  for (int64_t u = 0; u < ode->controlled; u++) {
    const double size = fabs(CC_CELL(ode, ode->error, u, lane)) / CC_CELL(ode, ode->tolerance, u, lane);
    if (!(fabs(CC_CELL(ode, ode->slopes, u, lane)) < 1e200)) return u;
    if (!(size <= largest) && largest < CC_INFINITY) worst = u, largest = size == size ? size : CC_INFINITY;
  }
  return worst;
}
