/* Decides all that is frozen during a step: the modes, the surfaces that the state slides along, and what is held. */
#include "switches.h"

static double *gradient(const cc_ode *ode, int which, int64_t s, int lane) {
  return &CC_CELL(ode, ode->gradients, which * ode->switches + s, lane);
}

/* Each gap's change along two arbitrary directions, whose ratio tells whether two gaps are parallel, and along the
 * state, which tells the size of its terms. */
static void find_gradients(cc_ode *ode) {
  const cc_job *job = ode->block->job;
  for (int which = 0; which < 3; which++) {
    for (int64_t u = 0; u < ode->controlled; u++) {
      const double arbitrary = 1.5 + sin((double)(u + 1) * (double)(u + 3 + which));
      CC_EACH_VECTOR(i, ode->block)
        cc_tangent_row(ode, u)[i] =
            which < 2 ? CC_V(arbitrary)
                      : arbitrary * (cc_abs(ode->state[u * ode->stride + i]) + fmin(job->atol / job->rtol, 1));
    }
    cc_call(cc_generated.tangents, ode->block);
    cc_copy_rows(ode, ode->gradients + which * ode->switches * ode->stride,
                 cc_tangent_row(ode, ode->equations->gap_row), ode->switches);
  }
}

/* The modes on either side of the boundary that is nearest to a gap. Returns that boundary. */
static double nearest_boundary(int64_t kind, double gap, double *below, double *above) {
  *above = kind <= CC_KINK ? 1 : rint(gap - cc_boundary(kind, 0, 0)), *below = kind <= CC_KINK ? -1 : *above - 1;
  return cc_boundary(kind, *below, *above);
}

/* All switches that have this surface as their boundary join it, however each is written. */
static void gather_members(cc_ode *ode, int p, int lane, double distance) {
  const cc_surface *surface = cc_surface_at(ode, p, lane);
  const double first = *gradient(ode, 0, surface->leader, lane), second = *gradient(ode, 1, surface->leader, lane);
  for (int64_t s = 0; s < ode->switches; s++) {
    const double gap = CC_CELL(ode, ode->gaps, s, lane), ratio = *gradient(ode, 0, s, lane) / first;
    const double size = fabs(*gradient(ode, 2, s, lane));
    double below, above;
    const double off = fabs(gap - nearest_boundary(ode->equations->kinds[s], gap, &below, &above));
    const int parallel = ratio != 0 && fabs(*gradient(ode, 1, s, lane) - ratio * second) <= 1e-9 * fabs(ratio * second);
    if (CC_CELL(ode, ode->surface_of, s, lane) != 0 || !parallel || !(off <= 2 * fabs(ratio) * distance)) continue;
    const int rises = ratio * surface->sense > 0;
    CC_CELL(ode, ode->modes, s, lane) = rises ? below : above,
                                CC_CELL(ode, ode->far_modes, s, lane) = rises ? above : below;
    CC_CELL(ode, ode->surface_of, s, lane) = p + 1, CC_CELL(ode, ode->slack, s, lane) = 1e-13 * size;
    CC_CELL(ode, ode->drift_limit, s, lane) =
        4 * off + size * fmax(surface->order == 1 ? 1e-6 : 1e-3, 100 * ode->block->job->rtol);
  }
}

/* After a switch has flipped. Returns whether the state now slides along it. */
static int begin_surface(cc_ode *ode, int64_t s, int lane, double sense) {
  const cc_job *job = ode->block->job;
  const double gap = CC_CELL(ode, ode->gaps, s, lane), size = fabs(*gradient(ode, 2, s, lane));
  const double onward = sense * CC_CELL(ode, ode->gap_rates, s, lane),
               swing = ode->time - CC_CELL(ode, ode->flipped_at, s, lane);
  double below, above;
  const double boundary = nearest_boundary(ode->equations->kinds[s], gap, &below, &above);
  const double distance = 1e-11 * size + 64 * cc_resolution(ode, ode->time) * fabs(onward);
  const int order = onward < 0 ? 1 : onward * swing / 4 <= fmin(100 * job->rtol, 1e-6) * size ? 2 : 0;
  CC_CELL(ode, ode->flipped_at, s, lane) = ode->time;
  if (!order || !(fabs(gap - boundary) <= distance) || !(fabs(*gradient(ode, 0, s, lane)) > 0)) return 0;
  int p = 0;
  while (p < ode->sliding && cc_surface_at(ode, p, lane)->order) p++;
  if (p == CC_MOST_SURFACES || p == ode->switches) return 0;
  if (p == ode->system_size) {
    double *system = calloc((size_t)(ode->stride * CC_LANES) * (size_t)(p + 1) * (size_t)(p + 2), sizeof(double));
    if (!system) return 0;
    free(ode->system), ode->system = system, ode->system_size++;
  }
  /* The gap is held just beyond the boundary, so that rounding does not make a trigger on it fire again and again. */
  const double age = order == 1 ? job->dt : 16 * swing + job->dt / 100;
  *cc_surface_at(ode, p, lane) = (cc_surface){s, order, sense, boundary + sense * 1e-14 * size, ode->time - age, 0.5};
  CC_CELL(ode, ode->weights, p, lane) = 0.5, ode->sliding += p == ode->sliding;
  gather_members(ode, p, lane, distance);
  return 1;
}

/* Looks at the switches that have flipped, until in each lane one begins to slide. */
static int begin_surfaces(cc_ode *ode) {
  int has_rates = 0, begun = 0;
  CC_EACH_LIVE_LANE(lane, ode)
    for (int64_t s = 0; s < ode->switches; s++) {
      const int64_t kind = ode->equations->kinds[s];
      const double mode = CC_CELL(ode, ode->modes, s, lane), change = mode - CC_CELL(ode, ode->previous_modes, s, lane);
      if (!(fabs(change) > 0) || kind == CC_KINK || CC_CELL(ode, ode->surface_of, s, lane) != 0) continue;
      CC_CELL(ode, ode->previous_modes, s, lane) = mode;
      if (kind == CC_SIGN ? mode == 0 : fabs(change) != 1 || fabs(mode) >= CC_MOST_LEVELS) continue;
      if (!has_rates++) cc_find_gap_rates(ode, ode->time), find_gradients(ode);
      if (!begin_surface(ode, s, lane, kind == CC_SIGN ? mode : change)) continue;
      begun = 1;
      break;
    }
  return begun;
}

/* A surface ends when one side alone no longer pushes the state on to it. The worst of each lane goes first. */
static int end_spent_surfaces(cc_ode *ode) {
  int ended = 0;
  CC_EACH_LIVE_LANE(lane, ode) {
    int worst = -1;
    double furthest = 0.5 + 1e-10;
    for (int p = 0; p < ode->sliding; p++) {
      const double off = fabs(CC_CELL(ode, ode->weights, p, lane) - 0.5);
      if (cc_surface_at(ode, p, lane)->order && !(off <= furthest)) worst = p, furthest = off;
    }
    if (worst >= 0) cc_end_surface(ode, worst, lane, CC_CELL(ode, ode->weights, worst, lane) > 0.5), ended = 1;
  }
  return ended;
}

/* An event or a covariate may have moved the state off a surface, or two switches apart. */
static void end_left_surfaces(cc_ode *ode) {
  cc_load_state(ode, ode->state), cc_find_flows(ode);
  CC_EACH_LIVE_LANE(lane, ode)
    for (int64_t s = 0; s < ode->switches; s++) {
      const int p = (int)CC_CELL(ode, ode->surface_of, s, lane) - 1;
      if (p < 0) continue;
      const double gap = CC_CELL(ode, ode->gaps, s, lane);
      const double boundary = cc_boundary(ode->equations->kinds[s], CC_CELL(ode, ode->modes, s, lane),
                                          CC_CELL(ode, ode->far_modes, s, lane));
      if (!(fabs(gap - CC_CELL(ode, ode->seen, s, lane)) <= 1e3 * CC_CELL(ode, ode->slack, s, lane)) ||
          fabs(gap - boundary) > 0.99 * CC_CELL(ode, ode->drift_limit, s, lane))
        cc_end_surface(ode, p, lane, -1);
    }
}

/* Weights and shares decide each other. They start from the weights that hold when no flow is limited. */
static void hold_while_sliding(cc_ode *ode) {
  if (!cc_hold_empties(ode) || !ode->sliding) return;
  cc_lift_limits(ode);
  for (int round = 0; round < 2; round++) cc_find_weights(ode, ode->time), cc_keep_weights(ode), cc_hold_empties(ode);
}

/* Leaves the slopes at the state. */
void cc_settle(cc_ode *ode) {
  cc_read_at(ode, ode->time);
  if (ode->sliding) end_left_surfaces(ode);
  if (ode->switches) cc_copy_rows(ode, ode->previous_modes, ode->modes, ode->switches);
  for (int64_t round = 0; round <= 4 * ode->switches + 4; round++) {
    ode->most_share = 1;
    hold_while_sliding(ode);
    ode->most_share = 4; /* beyond 1, so that the slopes stay smooth past the moment of release */
    cc_slopes(ode, ode->time, ode->slopes);
    if (!ode->switches) break;
    const int ended = ode->sliding && end_spent_surfaces(ode);
    cc_keep_weights(ode);
    if (ended || begin_surfaces(ode)) continue;
    cc_slopes(ode, ode->time, ode->slopes);
    break;
  }
  ode->has_jacobian = 0;
}
