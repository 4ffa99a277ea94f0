/* The modes of the switches. That of a comparison is the sign of its gap; that of floor, ceil or round is the value. */
#include "switches.h"

enum { MOST_NESTED = 100 };

static cc_v natural_mode(int64_t kind, cc_v gap) {
  if (kind > CC_KINK) return kind == CC_FLOOR ? cc_vfloor(gap) : kind == CC_CEIL ? -cc_vfloor(-gap) : cc_vround(gap);
  return cc_select(gap > 0.0, CC_V(1.0), cc_select(kind == CC_KINK ? gap <= 0.0 : gap < 0.0, CC_V(-1.0), gap));
}

/* Below 0 where the gap has left what the mode stands for. */
cc_v cc_mode_margin(int64_t kind, cc_v mode, cc_v gap) {
  cc_v margin = cc_select(mode == 0.0, -cc_abs(gap), mode * gap);
  if (kind > CC_KINK) {
    const cc_v above = gap - (mode + cc_boundary(kind, 0, 0));
    margin = cc_select(cc_abs(mode) < (double)CC_MOST_LEVELS, cc_min(above, 1.0 - above),
                       cc_abs(gap) - (CC_MOST_LEVELS - 2.0));
  }
  const cc_mask lost_mode = mode != mode, lost_gap = gap != gap;
  return cc_select(lost_mode | lost_gap, cc_select(lost_mode & lost_gap, CC_V(1.0), CC_V(-1.0)), margin);
}

/* Gives each switch that does not slide the mode of the loaded state. One switch may read another. */
void cc_classify(cc_ode *ode) {
  for (int depth = 0, changed = ode->switches > 0; changed && depth < MOST_NESTED; depth++) {
    cc_find_flows(ode);
    changed = 0;
    for (int64_t s = 0; s < ode->switches; s++)
      CC_EACH_VECTOR(i, ode->block) {
        const int64_t j = s * ode->stride + i, kind = ode->equations->kinds[s];
        const cc_v mode = ode->modes[j], natural = natural_mode(kind, ode->gaps[j]), slack = ode->slack[j];
        const cc_v margin = cc_mode_margin(kind, mode, ode->gaps[j]);
        const cc_mask is_free = ode->surface_of[j] == 0.0, excused = (slack > 0.0) & (cc_abs(margin) <= slack);
        const cc_mask flips = is_free & ~excused & (natural != mode) & ((natural == natural) | (mode == mode));
        ode->modes[j] = cc_select(flips, natural, mode), ode->slack[j] = cc_where(excused | ~is_free, slack);
        changed |= cc_any(flips & ode->alive[i]);
      }
  }
}

/* The state leaves to the far side (1), the base side (0), or wherever it is (-1). It may have drifted a little to
 * the other side, which is no crossing. */
void cc_end_surface(cc_ode *ode, int p, int lane, int side) {
  for (int64_t s = 0; s < ode->switches; s++) {
    if (CC_CELL(ode, ode->surface_of, s, lane) != p + 1) continue;
    double *mode = &CC_CELL(ode, ode->modes, s, lane), *slack = &CC_CELL(ode, ode->slack, s, lane);
    const double other = CC_CELL(ode, ode->far_modes, s, lane);
    const double off = CC_CELL(ode, ode->gaps, s, lane) - cc_boundary(ode->equations->kinds[s], *mode, other);
    *slack = side < 0 ? 0 : *slack + 2 * fabs(off);
    CC_CELL(ode, ode->previous_modes, s, lane) = *mode = side > 0 ? other : *mode;
    CC_CELL(ode, ode->surface_of, s, lane) = 0, CC_CELL(ode, ode->flipped_at, s, lane) = -CC_INFINITY;
  }
  cc_surface_at(ode, p, lane)->order = 0, CC_CELL(ode, ode->weights, p, lane) = 0;
  for (; ode->sliding; ode->sliding--)
    for (int other = 0; other < ode->stride * CC_LANES; other++)
      if (cc_surface_at(ode, ode->sliding - 1, other)->order) return;
}

void cc_end_surfaces(cc_ode *ode) {
  for (int p = 0; p < ode->sliding; p++)
    for (int lane = 0; lane < ode->stride * CC_LANES; lane++)
      if (cc_surface_at(ode, p, lane)->order) cc_end_surface(ode, p, lane, -1);
}
