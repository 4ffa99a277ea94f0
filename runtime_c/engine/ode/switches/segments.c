/* A segment is a stretch in which nothing jumps or bends with time alone. No step passes its end.
 *
 * Switches in time are bounded over a window by interval arithmetic, so a pulse is found however short it is. */
#include "switches.h"

static const cc_v *time_switches_over(cc_ode *ode, cc_block *one, double from, double to, int slot) {
  one->x = ode->time_values + slot * ode->equations->time_switches;
  cc_set_window(one, from, to);
  cc_generated.time_switches(one);
  return one->x;
}

static int same_value(double a, double b) { return a == b || (a != a && b != b); }

static int is_decided(cc_ode *ode, cc_block *one, double from, double to) {
  const cc_v *values = time_switches_over(ode, one, from, to, 0);
  for (int64_t s = 0; s < ode->equations->time_switches; s++)
    if (!same_value(values[s][0], values[s][1])) return 0;
  return 1;
}

static int ends_agree(cc_ode *ode, cc_block *one, double from, double to) {
  const cc_v *first = time_switches_over(ode, one, from, from, 1), *last = time_switches_over(ode, one, to, to, 2);
  for (int64_t s = 0; s < ode->equations->time_switches; s++)
    if (!same_value(first[s][0], last[s][0])) return 0;
  return 1;
}

/* Some formulas cannot be bounded in any window, such as max(t, 5) - t > 0. The more windows have failed, the wider
 * are those in which the two ends are trusted, up to half of dt. Where two curves touch, the bounds hold only in ever
 * narrower windows, so the ends are trusted as well once a thousand failures have not crossed one dt. */
static double next_time_switch(cc_ode *ode, int lane, double from, double end) {
  const cc_block *block = ode->block;
  cc_block one = *block;
  one.p = ode->shared_copy, one.stride = one.shared_stride = one.vectors = one.shared_vectors = one.count = 1;
  for (int64_t row = 0; row < block->wiring->shared_rows; row++)
    one.p[row] = CC_V(cc_shared_row(block, row)[block->shared_vectors > 1 ? lane / CC_LANES : 0][lane % CC_LANES]);
  int64_t failures = 0;
  for (double width = end - from, trusted = 0, earlier = from; from < end && !cc_halted(block);) {
    const double to = fmin(from + width, end), finest = cc_resolution(ode, from);
    if (!is_decided(ode, &one, from, to)) {
      if (++failures % 1024 == 0) {
        if (from - earlier < block->job->dt) trusted = fmax(trusted, (from - earlier) / 64);
        earlier = from;
      }
      const int narrow = to - from <= fmax(finest, trusted), agree = narrow && ends_agree(ode, &one, from, to);
      if (!agree && to - from <= finest) return to;
      if (!agree) {
        width = (to - from) / 2;
        continue;
      }
      trusted = fmin(1.1 * fmax(finest, trusted), block->job->dt / 2);
    }
    from = to, width *= 2;
  }
  return end;
}

/* The segment that begins now. */
void cc_open_segment(cc_ode *ode, double end) {
  const cc_job *job = ode->block->job;
  const double finest = cc_resolution(ode, ode->time);
  double until = end;
  for (int64_t c = 0; job->wiring->timed && c < job->covariate_count; c++)
    if (!job->covariates[c].stepped) until = fmin(until, cc_next_knot(&job->covariates[c], ode->time + 8 * finest));
  if (ode->equations->time_switches)
    CC_EACH_LIVE_LANE(lane, ode) {
      double *own = ode->smooth_until + lane;
      if (*own <= ode->time + finest) *own = next_time_switch(ode, lane, ode->time + finest, end);
      until = fmin(until, *own);
      if (!ode->equations->parameters_set_times) break;
    }
  if (ode->delayed) until = cc_next_breakpoint(ode, until);
  ode->until = end - until <= 2 * cc_resolution(ode, end) ? end : until;
  /* Rounding may put an end on the wrong side of its switch, so slopes are read just inside. */
  const double inset = ode->equations->time_switches || ode->delayed ? 1 : 0, middle = (ode->time + ode->until) / 2;
  ode->earliest = fmin(ode->time + inset * finest, middle);
  ode->latest = fmax(ode->until - inset * 4 * cc_resolution(ode, ode->until), ode->earliest);
}
