/* Finds the first moment in a step at which something that was frozen stops being true.
 * Each switch and each compartment has a margin, which is below 0 from that moment. */
#include "switches.h"

static int64_t margin_rows(const cc_ode *ode) { return ode->switches + ode->compartments; }
static cc_v *margins_of(const cc_ode *ode, int sample) {
  return ode->margins + sample * margin_rows(ode) * ode->stride;
}

static void find_sliding_margins(cc_ode *ode, cc_v *margins) {
  CC_EACH_LIVE_LANE(lane, ode)
    for (int64_t s = 0; s < ode->switches; s++) {
      const int p = (int)CC_CELL(ode, ode->surface_of, s, lane) - 1;
      if (p < 0) continue;
      const double boundary = cc_boundary(ode->equations->kinds[s], CC_CELL(ode, ode->modes, s, lane),
                                          CC_CELL(ode, ode->far_modes, s, lane));
      const double drift = fabs(CC_CELL(ode, ode->gaps, s, lane) - boundary) / CC_CELL(ode, ode->drift_limit, s, lane);
      CC_CELL(ode, margins, s, lane) = fmin(0.5 + 1e-9 - fabs(CC_CELL(ode, ode->weights, p, lane) - 0.5), 1 - drift);
    }
}

/* For a state whose slopes have just been found. Returns whether a margin is below 0. */
static int find_margins(cc_ode *ode, const cc_v *state, cc_v *margins) {
  const double atol = ode->block->job->atol;
  cc_mask crossed = {0};
  for (int64_t s = 0; s < ode->switches; s++)
    for (int64_t i = 0, j = s * ode->stride; i < ode->stride; i++, j++)
      margins[j] = cc_mode_margin(ode->equations->kinds[s], ode->modes[j], ode->gaps[j]) + ode->slack[j];
  if (ode->sliding) find_sliding_margins(ode, margins);
  for (int64_t c = 0; c < ode->compartments; c++)
    for (int64_t i = 0, j = c * ode->stride; i < ode->stride; i++, j++) {
      cc_v margin = ode->equations->drains[c] == CC_RUNS_EMPTY ? state[j] + 1e-3 * atol : CC_V(1.0);
      if (ode->held_count) {
        const cc_mask as_it_was =
            ((ode->inflow[j] > CC_NO_INFLOW) == (ode->lower[j] > 0.0)) & (cc_abs(state[j]) <= atol);
        margin = cc_select(ode->supply[j] == 0.0, cc_select(as_it_was, 1 + 1e-9 - ode->share[j], CC_V(-1.0)), margin);
      }
      margins[ode->switches * ode->stride + j] = margin;
    }
  for (int64_t row = 0; row < margin_rows(ode); row++)
    for (int64_t i = 0, j = row * ode->stride; i < ode->stride; i++, j++)
      crossed |= (margins[j] = cc_select(ode->alive[i], margins[j], CC_V(1.0))) < 0.0;
  return cc_any(crossed);
}

static int is_watched(const cc_ode *ode) {
  return ode->switches || ode->held_count || ode->equations->may_drain == CC_RUNS_EMPTY;
}

/* After the slopes at the start of a step have been found. */
void cc_mark_start(cc_ode *ode) {
  if (is_watched(ode)) find_margins(ode, ode->state, margins_of(ode, 0));
  if (ode->sliding) cc_copy_rows(ode, ode->seen, ode->gaps, ode->switches), cc_keep_weights(ode);
}

static int has_crossed_at(cc_ode *ode, double step, double fraction, cc_v *margins) {
  cc_interpolate(ode, step, fraction, ode->stage_state);
  cc_load_state(ode, ode->stage_state);
  cc_slopes(ode, ode->time + fraction * step, ode->time_slopes);
  return find_margins(ode, ode->stage_state, margins);
}

/* Where a parabola through three samples comes near 0 between them, in spacings from the middle one; or 1. */
static double find_dip(const cc_ode *ode, int middle) {
  const cc_v *before = margins_of(ode, middle - 1), *at = margins_of(ode, middle), *after = margins_of(ode, middle + 1);
  double first = 1;
  CC_EACH_VALUE(j, ode, margin_rows(ode)) {
    const cc_v bend = before[j] - 2.0 * at[j] + after[j], place = (before[j] - after[j]) / (2.0 * bend);
    const cc_mask dips =
        (bend > 0.0) & (after[j] >= 0.0) & (cc_abs(place) < 0.999) & (at[j] - bend * place * place / 2.0 < 0.05 * bend);
    CC_EACH_BIT(lane, cc_lane_bits(dips)) first = fmin(first, place[lane]);
  }
  return first;
}

/* The Illinois form of regula falsi, on whichever margin seems to cross first. */
static double locate_crossing(cc_ode *ode, double step, double low, double high, cc_v *lows, cc_v *highs, cc_v *spare,
                              int *lane) {
  const double tolerance =
      fmax(0x1p-51 * fmax(fabs(ode->time) / step, 2), 0x1p-4 * cc_resolution(ode, ode->time) / step);
  double balance = 1, least_move = tolerance / 2, checked_width = high - low;
  for (int round = 1, last_side = 0;; round++) {
    double part = 2;
    CC_EACH_VALUE(j, ode, margin_rows(ode))
      CC_EACH_BIT(bit, cc_lane_bits(highs[j] < 0.0)) {
        const double before = balance * fmax(lows[j][bit], 0), own = before / (before - highs[j][bit]);
        if (!(own >= part)) part = own >= 0 ? own : 0.5, *lane = (int)(j % ode->stride) * CC_LANES + (int)bit;
      }
    const double width = high - low;
    if (width <= tolerance) return high;
    if (round % 4 == 0) part = width > checked_width / 4 ? 0.5 : part, checked_width = width;
    if (low == 0) part = fmax(part, 1 / 64.); /* just after a crossing, a margin near 0 says nothing */
    const double move = fmin(least_move, width / 2), middle = fmin(fmax(low + part * width, low + move), high - move);
    cc_v *found = spare;
    const int side = has_crossed_at(ode, step, middle, found) ? 1 : -1;
    if (side > 0)
      high = middle, spare = highs, highs = found;
    else
      low = middle, spare = lows, lows = found;
    balance = side != last_side ? 1 : side > 0 ? balance / 2 : balance * 2;
    least_move = side == last_side ? 4 * least_move : least_move, last_side = side;
  }
}

/* After the slopes at the step's end have been found. Returns the fraction of the step just past the first crossing,
 * and a lane that crosses. Without a crossing it returns 0, and the block is as it was. */
double cc_find_crossing(cc_ode *ode, double step, int *lane) {
  if (!is_watched(ode)) return 0;
  const int at_end = find_margins(ode, ode->next, margins_of(ode, CC_SAMPLES));
  cc_v *spare = margins_of(ode, CC_SAMPLES + 1);
  const double spacing = 1.0 / CC_SAMPLES;
  for (int n = 1, first = 0; n <= CC_SAMPLES; n++) {
    const int crossed = n < CC_SAMPLES ? has_crossed_at(ode, step, n * spacing, margins_of(ode, n)) : at_end;
    if (crossed && !first) first = n;
    if (n == 1) continue; /* another margin may dip earlier, which takes three samples to see */
    const double dip = n - 1 + find_dip(ode, n - 1);
    if (dip < (first ? first : n) && has_crossed_at(ode, step, dip * spacing, spare))
      return locate_crossing(ode, step, (n - 2) * spacing, dip * spacing, margins_of(ode, n - 2), spare,
                             margins_of(ode, n), lane);
    if (first)
      return locate_crossing(ode, step, (first - 1) * spacing, first * spacing, margins_of(ode, first - 1),
                             margins_of(ode, first), spare, lane);
  }
  cc_load_state(ode, ode->next);
  cc_slopes(ode, ode->time + step, ode->next_slopes);
  return 0;
}
