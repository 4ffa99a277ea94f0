/* Which compartments are held empty, because their exits ask for more than comes in.
 *
 * Under very short Euler steps such a compartment holds one step's inflow. So here rates read it as a trace in
 * proportion to its inflow. Then `if S > 0` holds while anyone arrives, and 200 / (S + R) shares out its 200. */
#include "switches.h"

#define TRACE 1e-100

void cc_list_held(cc_ode *ode) {
  ode->held_count = 0;
  for (int64_t c = 0; c < ode->compartments; c++) {
    cc_mask held = {0};
    CC_EACH_VECTOR(i, ode->block) held |= ode->supply[c * ode->stride + i] < CC_INFINITY;
    if (cc_any(held))
      ode->held[ode->held_count++] = c;
    else
      cc_fill_rows(ode, ode->share + c * ode->stride, 1, 1);
  }
}

void cc_lift_limits(cc_ode *ode) {
  cc_fill_rows(ode, ode->supply, CC_INFINITY, ode->compartments), cc_fill_rows(ode, ode->share, 1, ode->compartments);
  ode->held_count = 0;
}

/* Marks what is empty, or within rounding of it and draining. */
static void mark_empties(cc_ode *ode) {
  cc_block *block = ode->block;
  const double instant = 1024 * cc_resolution(ode, ode->time);
  int has_slopes = 0;
  CC_EACH_VECTOR(i, block) {
    cc_v largest = {0};
    for (int64_t c = 0; c < ode->compartments; c++) largest = cc_larger(largest, ode->state[c * ode->stride + i]);
    for (int64_t c = 0; c < ode->compartments; c++) {
      const int64_t j = c * ode->stride + i;
      const cc_mask small = ode->alive[i] & (ode->state[j] <= block->job->atol + 1e-13 * largest);
      if (!cc_any(small) || !(ode->equations->drains[c] || ode->switches)) continue;
      if (!has_slopes++) cc_mixed_slopes(ode, ode->probe);
      const cc_mask empty = small & ((ode->state[j] <= 0.0) | (ode->state[j] <= -instant * ode->probe[j]));
      ode->supply[j] = cc_select(empty, CC_V(0.0), ode->supply[j]);
    }
  }
  if (has_slopes) cc_list_held(ode);
}

/* Also gives the switches their modes, and leaves the state loaded. Returns whether anything is empty. */
int cc_hold_empties(cc_ode *ode) {
  if (ode->held_count) cc_lift_limits(ode);
  cc_fill_rows(ode, ode->lower, 0, ode->compartments);
  cc_load_state(ode, ode->state), cc_classify(ode);
  if (ode->equations->may_drain || ode->switches) mark_empties(ode);
  if (!ode->held_count) return 0;

  cc_v *x = ode->block->x;
  for (int64_t round = 0, changed = 1; changed && round < ode->held_count + 3; round++) {
    CC_EACH_VALUE(j, ode, ode->compartments) x[j] = cc_select(ode->supply[j] == 0.0, ode->lower[j], ode->state[j]);
    cc_classify(ode), cc_mix_flows(ode), cc_limit_flows(ode);
    changed = 0;
    CC_EACH_VALUE(j, ode, ode->compartments) {
      const cc_v trace = cc_where((ode->supply[j] == 0.0) & (ode->inflow[j] > CC_NO_INFLOW), TRACE * ode->inflow[j]);
      changed |= cc_any(cc_abs(trace - ode->lower[j]) > 1e-9 * trace);
      ode->lower[j] = trace;
    }
  }
  cc_mix_flows(ode);
  const cc_sparse changed_by = ode->block->wiring->changed_by;
  for (int64_t n = 0; n < ode->held_count; n++)
    CC_EACH_VECTOR(i, ode->block) {
      const int64_t c = ode->held[n], j = c * ode->stride + i;
      cc_mask asked = {0};
      CC_EACH_ENTRY(e, changed_by, c)
        if (changed_by.values[e] < 0) asked |= cc_counts(ode->block, changed_by.columns[e])[i] > 0.0;
      const cc_mask held = (ode->supply[j] == 0.0) & (ode->share[j] < 1.0) & asked;
      ode->state[j] = cc_where(~held, cc_select(ode->state[j] > 0.0, ode->state[j], ode->lower[j]));
      ode->lower[j] = cc_where(held, ode->lower[j]), ode->supply[j] = cc_where(~held, CC_V(CC_INFINITY));
      ode->least[j] = cc_select(held, CC_V(ode->block->job->atol), ode->least[j]);
    }
  cc_list_held(ode);
  cc_load_state(ode, ode->state), cc_classify(ode);
  return 1;
}
