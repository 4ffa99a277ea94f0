/* Reporting delays: hands the flow of a step to engine/delays/reports.c in parts, which that treats exactly.
 *
 * Under shares a part is a stretch whose flow all falls between the same knots. Under a continuous delay the parts are
 * the nodes of Gauss's rule, on stretches over which the distribution function is smooth as seen from every knot. */
#include "records.h"

enum { GAUSS_NODES = 6 };

/* Of all reporting delays in all lanes. */
typedef struct {
  double shares;                  /* the most that one has */
  double shortest, longest, skew; /* where densities matter, and by what factor a delay may change within a stretch */
} delay_extent;

static delay_extent find_extent(const cc_ode *ode) {
  const cc_block *block = ode->block;
  const cc_history *history = block->job->history;
  delay_extent extent = {0, CC_INFINITY, 0, 2.5};
  for (const cc_report *report = history->reports; report < history->reports + history->report_count; report++) {
    if (report->kind == CC_SHARES_DELAY) {
      extent.shares = fmax(extent.shares, (double)report->arguments);
      continue;
    }
    CC_EACH_VECTOR(i, block) {
      const cc_v a = cc_signed_value(block, -1 - report->argument, i);
      const cc_v b = cc_signed_value(block, -1 - report->argument - report->stride, i);
      const int is_gamma = report->kind == CC_GAMMA_DELAY;
      const cc_v spread = is_gamma ? 1.0 / cc_vsqrt(a) : b; /* of its logarithm */
      const cc_v shortest = is_gamma ? a * b * cc_vexp(-7.0 * spread - 25.0 / a) : cc_vexp(a - 7.0 * b);
      const cc_v longest = is_gamma ? b * (a + 7.0 / spread + 25.0) : cc_vexp(a + 7.0 * b);
      const cc_v skew = cc_vexp(2.0 * spread);
      CC_EACH_BIT(lane, cc_lane_bits(ode->alive[i] & (spread >= 1e-3) & (longest > 0.0))) {
        extent.shortest = fmin(extent.shortest, shortest[lane]), extent.longest = fmax(extent.longest, longest[lane]);
        extent.skew = fmin(extent.skew, skew[lane]);
      }
    }
  }
  return extent;
}

/* Says also whether a density varies over the stretch. Within `near` of a knot the flow is as good as even. */
static double end_of_stretch(const cc_block *block, const delay_extent *extent, double from, double end, double near,
                             int *varies) {
  const cc_history *history = block->job->history;
  const double tolerance = block->job->schedule.tolerance;
  double to = end, onset = CC_INFINITY;
  for (int64_t r = 0; r < history->pending[block->knot]; r++) {
    const double knot = history->knots[block->knot + 1 + r], left = knot - from;
    const double share = fmin(ceil(left - tolerance), extent->shares) - 1;
    if (share >= 0 && knot - share < end - tolerance) to = fmin(to, knot - share);
    if (left <= extent->shortest) continue;
    onset = fmin(onset, knot - extent->longest);
    if (left > near) to = fmin(to, knot - fmin(left, fmax(extent->longest, near)) / extent->skew);
  }
  *varies = onset < to && history->knots[block->knot + 1] - from > near;
  return to > from ? to : end;
}

/* The derivative of the polynomial of dense_output.c by the fraction of the step. */
static cc_v dense_slope(const cc_ode *ode, int64_t j, double fraction) {
  cc_v sum = {0}, slope = {0};
  for (int n = ode->dense_terms - 1; n >= 0; n--) {
    const double factor = n % 2 ? 1 - fraction : fraction;
    sum += ode->dense[n * ode->unknowns * ode->stride + j];
    slope = slope * factor + (n % 2 ? -sum : sum), sum *= factor;
  }
  return slope;
}

#define EACH_REPORTED(j, field, ode) \
  for (int64_t q_ = 0; q_ < (ode)->block->job->history->report_count; q_++) \
    for (int64_t j = (ode)->block->job->history->reports[q_].field * (ode)->stride, end_ = j + (ode)->stride; \
         j < end_; j++)

static void report_at_nodes(cc_ode *ode, double step, double from, double to) {
  static const double places[GAUSS_NODES / 2] = {0.033765242898423986, 0.16939530676686774, 0.38069040695840156},
                                           weights[GAUSS_NODES / 2] = {0.08566224618958517, 0.1803807865240693,
                                                                       0.23395696728634552};
  for (int g = 0; g < GAUSS_NODES; g++) {
    const int mirrored = g < GAUSS_NODES / 2 ? g : GAUSS_NODES - 1 - g;
    const double offset = (to - from) * (g == mirrored ? places[g] : 1 - places[mirrored]);
    const double weight = weights[mirrored] * (to - from) / step, fraction = (from - ode->time + offset) / step;
    EACH_REPORTED(j, undelayed, ode) ode->block->x[j] = weight * dense_slope(ode, j, fraction);
    cc_report_span(ode->block, from + offset, from + offset);
  }
}

/* Up to `end`, where `next` holds the state. The undelayed accumulators begin each step at 0. */
void cc_report_step(cc_ode *ode, double step, double end) {
  cc_block *block = ode->block;
  const delay_extent extent = find_extent(ode);
  const double near = fmax(10 * sqrt(fmin(block->job->rtol, 1e-6)) * step, 1e3 * cc_resolution(ode, end));
  cc_v *x = block->x, *before = ode->shifted, *after = ode->stage_state;
  int varies;
  if (end_of_stretch(block, &extent, ode->time, end, near, &varies) < end || varies)
    cc_interpolate(ode, step, 0, before); /* which may overwrite the block's rows */
  EACH_REPORTED(j, undelayed, ode) before[j] = CC_V(0.0);
  EACH_REPORTED(j, row, ode) x[j] = ode->next[j];
  for (double from = ode->time, to; from < end; from = to) {
    if ((to = end_of_stretch(block, &extent, from, end, near, &varies)) < end)
      cc_interpolate(ode, step, (to - ode->time) / step, after);
    else
      after = ode->next;
    if (varies && to - from > 64 * cc_resolution(ode, to)) {
      report_at_nodes(ode, step, from, to);
    } else {
      EACH_REPORTED(j, undelayed, ode) x[j] = after[j] - before[j];
      cc_report_span(block, from, to);
    }
    EACH_REPORTED(j, undelayed, ode) before[j] = after[j];
  }
  EACH_REPORTED(j, undelayed, ode) ode->next[j] = CC_V(0.0);
  EACH_REPORTED(j, row, ode) ode->next[j] = x[j];
}
