/* The weights that keep the state on the surfaces that it slides along.
 *
 * A surface of order 1 is one that both sides push the state on to, such as a capacity. One of order 2 is the end of
 * a swing that gets ever smaller and faster, as when a threshold on the infectious acts through the exposed. */
#include "flows.h"

#define EACH_SURFACE(surface, p, lane, ode) \
  for (int p = 0; p < (ode)->sliding; p++) \
    CC_EACH_LIVE_LANE(lane, ode) \
      for (cc_surface *surface = cc_surface_at(ode, p, lane); surface && surface->order; surface = NULL)

/* How fast each gap changes, with the weights as they are. Leaves the slopes in probe. */
void cc_find_gap_rates(cc_ode *ode, double time) {
  cc_block *block = ode->block;
  const double reach = 1e-4 * block->job->dt;
  const double before = cc_within_segment(ode, time - reach), after = cc_within_segment(ode, time + reach);
  const int drifts = ode->equations->timed_gaps && after > before;
  if (drifts) {
    cc_read_at(ode, before), cc_find_flows(ode);
    cc_copy_rows(ode, ode->gap_drift, ode->gaps, ode->switches);
    cc_read_at(ode, after), cc_find_flows(ode);
    CC_EACH_VALUE(j, ode, ode->switches) ode->gap_drift[j] = (ode->gaps[j] - ode->gap_drift[j]) / (after - before);
  }
  cc_read_at(ode, time);
  cc_mixed_slopes(ode, ode->probe);
  cc_copy_rows(ode, cc_tangent_row(ode, 0), ode->probe, ode->controlled);
  cc_call(cc_generated.tangents, block);
  const cc_v *tangents = cc_tangent_row(ode, ode->equations->gap_row);
  CC_EACH_VALUE(j, ode, ode->switches) ode->gap_rates[j] = drifts ? tangents[j] + ode->gap_drift[j] : tangents[j];
}

/* Each lane's linear system has a row for each surface, with the residual in its last column. */
static double *system_row(const cc_ode *ode, int lane, int p) {
  return ode->system + ((size_t)lane * (size_t)ode->sliding + (size_t)p) * (size_t)(ode->sliding + 1);
}

/* How hard each surface is pushed towards its far side. Damping that fades with time takes out any drift. */
static void find_residuals(cc_ode *ode, double time, int column, int has_second_order) {
  cc_find_gap_rates(ode, time);
  EACH_SURFACE(surface, p, lane, ode) {
    const double age = time - surface->since, rate = CC_CELL(ode, ode->gap_rates, surface->leader, lane);
    const double off = (CC_CELL(ode, ode->gaps, surface->leader, lane) - surface->target) / age;
    system_row(ode, lane, p)[column] = surface->sense * (surface->order == 1 ? rate + off : 6 * (rate + off) / age);
  }
  if (!has_second_order) return;
  const double reach = 1e-3 * ode->block->job->dt, now = cc_within_segment(ode, time);
  const double shifts[2] = {cc_within_segment(ode, now - reach) - now, cc_within_segment(ode, now + reach) - now};
  const int64_t loaded = ode->controlled + ode->survivals;
  CC_EACH_VALUE(j, ode, loaded) ode->shifted[j] = *cc_loaded(ode, j), ode->direction[j] = ode->probe[j];
  for (int side = 0; side < 2 && shifts[1] > shifts[0]; side++) {
    CC_EACH_VALUE(j, ode, loaded)
      *cc_loaded(ode, j) = cc_larger(ode->lower[j], ode->shifted[j] + shifts[side] * ode->direction[j]);
    cc_find_gap_rates(ode, now + shifts[side]);
    EACH_SURFACE(surface, p, lane, ode) {
      const double part =
          (side ? 1 : -1) * CC_CELL(ode, ode->gap_rates, surface->leader, lane) / (shifts[1] - shifts[0]);
      if (surface->order == 2) system_row(ode, lane, p)[column] += surface->sense * part;
    }
  }
  CC_EACH_VALUE(j, ode, loaded) *cc_loaded(ode, j) = ode->shifted[j];
  cc_read_at(ode, time);
}

/* One step of Newton's method. A surface whose weight does not hold it back gets a weight beyond the side that it is
 * pushed to, and so ends. Returns the largest change of the others. */
static double correct_weights(cc_ode *ode, int lane, double increment) {
  const int m = ode->sliding;
  char lost[CC_MOST_SURFACES];
  double own[CC_MOST_SURFACES], largest = 0;
  for (int p = 0; p < m; p++) {
    double *row = system_row(ode, lane, p);
    for (int q = 0; q < m; q++) row[q] = cc_surface_at(ode, q, lane)->order ? (row[q] - row[m]) / increment : 0;
    own[p] = fabs(row[p]);
  }
  for (int p = 0; p < m; p++) {
    const double *pivot = system_row(ode, lane, p);
    if ((lost[p] = !cc_surface_at(ode, p, lane)->order || !(pivot[p] < -1e-7 * own[p]))) continue;
    for (int q = p + 1; q < m; q++) {
      double *row = system_row(ode, lane, q);
      const double factor = row[p] / pivot[p];
      for (int column = p; factor != 0 && column <= m; column++) row[column] -= factor * pivot[column];
    }
  }
  for (int p = m - 1; p >= 0; p--) {
    double *row = system_row(ode, lane, p), *weight = &CC_CELL(ode, ode->weights, p, lane), rest = row[m];
    if (!cc_surface_at(ode, p, lane)->order) continue;
    for (int q = p + 1; q < m; q++) rest += lost[q] ? 0 : row[q] * system_row(ode, lane, q)[m];
    const double wanted = lost[p] ? (rest < 0 ? -1 : 2) : fmin(fmax(*weight - rest / row[p], -1), 2);
    row[m] = wanted - *weight, *weight = wanted;
    if (!lost[p]) largest = fmax(largest, fabs(row[m]));
  }
  return largest;
}

void cc_find_weights(cc_ode *ode, double time) {
  int second = 0;
  EACH_SURFACE(surface, p, lane, ode) second |= surface->order == 2;
  const int linear = !second && !ode->held_count;
  const double increment = linear ? 1 : 1e-4;
  cc_fill_rows(ode, ode->weights, 0, ode->sliding);
  EACH_SURFACE(surface, p, lane, ode) CC_CELL(ode, ode->weights, p, lane) = linear ? 0 : surface->accepted;
  for (int round = 0; round < (linear ? 1 : 8); round++) {
    find_residuals(ode, time, ode->sliding, second);
    for (int q = 0; q < ode->sliding; q++) {
      cc_v kept[CC_BLOCK_VECTORS], *weights = ode->weights + q * ode->stride;
      cc_copy_rows(ode, kept, weights, 1);
      CC_EACH_LIVE_LANE(lane, ode) CC_CELL(ode, weights, 0, lane) += cc_surface_at(ode, q, lane)->order ? increment : 0;
      find_residuals(ode, time, q, second);
      cc_copy_rows(ode, weights, kept, 1);
    }
    double largest = 0;
    CC_EACH_LIVE_LANE(lane, ode) largest = fmax(largest, correct_weights(ode, lane, increment));
    if (largest < 1e-7) break;
  }
}

/* Newton's method starts from these alone, so that the slopes do not depend on what was evaluated before. */
void cc_keep_weights(cc_ode *ode) {
  EACH_SURFACE(surface, p, lane, ode) {
    double *weight = &CC_CELL(ode, ode->weights, p, lane);
    surface->accepted = *weight = fmin(fmax(*weight, 0), 1);
  }
}
