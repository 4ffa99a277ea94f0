/* The differential equations: takes a block from stop to stop, step by step. */
#include "ode.h"

enum {
  MOST_STEPS = 5000000,
  MOST_FORGIVEN_STEPS = 100000,
  STEPS_FOR_A_CROSSING = 4,
  CREEP_STEPS = 64,
  MOST_CREEPS = 300
};

/* How the way to the next stop is going. */
typedef struct {
  double end, allowed;
  int unsettled, rejected, hurried; /* hurried: an event has made a condition true, which the next test must see */
  int tries, creeps, forced;
  double checked_time;
  double effort[CC_BLOCK]; /* by lane: the steps whose length it decided */
} ode_progress;

static void ode_begin(cc_block *block) { ((cc_ode *)block->method_memory)->fresh = 1; }

static void start_afresh(cc_ode *ode) {
  cc_block *block = ode->block;
  ode->fresh = ode->suspicion = 0, ode->patience = 8, ode->solver = &cc_dop853, ode->step = block->job->dt;
  cc_end_surfaces(ode), cc_lift_limits(ode);
  cc_fill_rows(ode, ode->lower, -CC_INFINITY, ode->unknowns), cc_fill_rows(ode, ode->slack, 0, ode->switches);
  cc_fill_rows(ode, ode->modes, CC_NAN, ode->switches), cc_fill_rows(ode, ode->flipped_at, -CC_INFINITY, ode->switches);
  /* What rises from 0 as a high power of time has no relative accuracy at first, and needs none. */
  CC_EACH_VALUE(j, ode, ode->compartments)
    ode->least[j] = cc_where(block->x[j] == 0.0, CC_V(1e-15 * block->job->atol)) + 1e-280;
  if (block->wiring->noises) cc_call(cc_generated.noise, block);
  if (ode->delayed) cc_reset_survival(ode, ode->state), cc_note_jump(ode);
}

static void read_block(cc_ode *ode) {
  cc_copy_rows(ode, ode->state, ode->block->x, ode->controlled);
  if (ode->block->job->counts_flows)
    cc_copy_rows(ode, ode->state + (ode->controlled + ode->survivals) * ode->stride, cc_counter(ode->block, 0),
                 ode->block->wiring->transitions);
}

static void write_block(cc_ode *ode) {
  cc_copy_rows(ode, ode->block->x, ode->state, ode->controlled);
  if (ode->block->job->counts_flows)
    cc_copy_rows(ode, cc_counter(ode->block, 0), ode->state + (ode->controlled + ode->survivals) * ode->stride,
                 ode->block->wiring->transitions);
}

/* A lane whose fault was forgiven has no more say. Returns whether any is left. */
static int find_live_lanes(cc_ode *ode) {
  cc_mask any = {0};
  for (int i = 0; i < ode->stride; i++)
    any |= ode->alive[i] = cc_in_use(i, ode->block->count) & (ode->block->faulted[i] == 0.0);
  return cc_any(any);
}

/* Only a state on the path can have a wrong rate, and one that is negative within the tolerance is not wrong. */
static int has_bad_rates(cc_ode *ode, int reports) {
  cc_block *block = ode->block;
  const cc_job *job = block->job;
  int found = 0;
  CC_EACH_VECTOR(i, block) {
    cc_mask sound = ~(cc_mask){0};
    for (int64_t k = 0; k < block->wiring->transitions; k++) sound &= cc_is_rate(cc_counts(block, k)[i]);
    if (!cc_any(~sound & ode->alive[i])) continue;
    cc_v largest = {0};
    for (int64_t c = 0; c < ode->compartments; c++) largest = cc_larger(largest, cc_row(block, c)[i]);
    for (int64_t k = 0; k < block->wiring->transitions; k++) {
      const cc_v flow = cc_counts(block, k)[i], rate = cc_rates(block, k)[i];
      const cc_mask negative = (flow * job->dt < -10.0 * (job->atol + job->rtol * largest)) & (rate < 0.0);
      const cc_mask unsound = ode->alive[i] & (negative | ~(cc_abs(flow) < CC_INFINITY));
      found |= cc_any(unsound);
      if (reports) block->time = ode->time, cc_fault(block, i, unsound, CC_BAD_RATE, k, 0, rate);
    }
  }
  return found;
}

static void give_up(cc_ode *ode, int lane, int is_unbounded) {
  const int64_t row = cc_worst_unknown(ode, lane);
  write_block(ode), ode->block->time = ode->time;
  cc_fault(ode->block, lane / CC_LANES, cc_mask_of(1u << lane % CC_LANES), CC_SOLVER_STALLED, row, is_unbounded,
           ode->state[row * ode->stride + lane / CC_LANES]);
}

static void test_triggers(cc_ode *ode, ode_progress *progress) {
  cc_block *block = ode->block;
  if (!block->wiring->triggers) return;
  write_block(ode);
  cc_set_time(block, fmax(ode->time, ode->earliest), block->job->dt);
  if (!cc_run_events(block, NULL, 0)) return;
  read_block(ode), cc_note_jump(ode), progress->unsettled = 1, progress->hurried = cc_would_trigger(block);
}

static void end_stays(cc_ode *ode) {
  if (!ode->delayed || !ode->block->job->history->queue_count) return;
  write_block(ode), ode->block->time = ode->time;
  if (cc_release_due(ode->block)) cc_report_events(ode->block, ode->time), read_block(ode), cc_note_jump(ode);
}

/* No error estimate sees a pulse that falls between the stages. Only sums, products and ratios of the state cannot
 * make one; and the long steps of stiff equations are given up only for a pulse in time. */
static double longest_step(const cc_ode *ode) {
  const int is_free = !ode->timed && (ode->equations->rational || ode->solver == &cc_rodas5p);
  return is_free ? CC_INFINITY : fmin(ode->solver->reach * ode->block->job->dt, cc_shortest_delay(ode) / 1.1);
}

/* The one place where a step is cut short. The rest of the segment is divided evenly. */
static double next_step(const cc_ode *ode, const ode_progress *progress) {
  const double left = ode->until - ode->time, longest = longest_step(ode);
  const double step = progress->hurried ? cc_resolution(ode, ode->time) : ode->step < longest ? ode->step : longest;
  if (left <= 1.05 * step) return left;
  return (ode->time + (left < 8 * step ? left / ceil(left / step) : step)) - ode->time;
}

/* The one place where the state moves on: to `next`, after a part of the step that was tried. Until the arrays are
 * swapped, cc_interpolate gives the path. */
static void accept_step(cc_ode *ode, ode_progress *progress, double step, double length) {
  const double end = length >= ode->until - ode->time ? ode->until : ode->time + length;
  if (ode->block->job->history) {
    const int has_crossed = progress->unsettled;
    progress->unsettled |= cc_keep_step(ode, step, end);
    if (has_crossed) cc_note_jump(ode);
  }
  cc_v *state = ode->next, *slopes = ode->next_slopes, *least = ode->least;
  ode->next = ode->state, ode->next_slopes = ode->slopes, ode->state = state, ode->slopes = slopes;
  ode->time = end;
  ode->has_jacobian = progress->rejected = progress->hurried = 0;
  const double rtol = ode->block->job->rtol;
  cc_mask cut = {0};
  CC_EACH_VECTOR(i, ode->block)
    for (int64_t j = i; j < ode->compartments * ode->stride; j += ode->stride) {
      cut |= (state[j] < 0.0) & ode->alive[i], state[j] = cc_larger(CC_V(0.0), state[j]);
      least[j] = cc_select(rtol * state[j] > least[j], CC_V(1e-280), least[j]);
    }
  if (cc_any(cut) && (ode->equations->may_drain || ode->switches)) progress->unsettled = 1;
  if (!progress->unsettled) cc_mark_start(ode);
  if (ode->sliding) cc_copy_rows(ode, ode->seen, ode->gaps, ode->switches);
  if (ode->time < ode->until) test_triggers(ode, progress);
}

/* Where no step is short enough, as at a root of 0 or where several compartments run empty together, one Euler step
 * gets past. It moves nothing by much more than the tolerance, and takes no more than a compartment holds. */
static void force_step(cc_ode *ode, ode_progress *progress, double shortest) {
  const cc_job *job = ode->block->job;
  cc_end_surfaces(ode), cc_settle(ode);
  if (has_bad_rates(ode, 1)) return;
  double step = fmin(ldexp(cc_resolution(ode, ode->time), progress->forced < 16 ? progress->forced++ : 16),
                     ode->until - ode->time);
  CC_EACH_LIVE_LANE(lane, ode) {
    double largest = 0;
    for (int64_t u = 0; u < ode->controlled; u++) {
      const double value = fabs(CC_CELL(ode, ode->state, u, lane)), slope = fabs(CC_CELL(ode, ode->slopes, u, lane));
      if (!(value + slope < 1e250)) return give_up(ode, lane, 1);
      largest = u < ode->compartments ? fmax(largest, value) : largest;
    }
    for (int64_t u = 0; u < ode->equations->coupled; u++) {
      const double size = u < ode->compartments ? largest : fabs(CC_CELL(ode, ode->state, u, lane));
      step = fmin(step,
                  fmax(1e3 * (job->atol + job->rtol * size) / fabs(CC_CELL(ode, ode->slopes, u, lane)), 4 * shortest));
    }
  }
  step = (ode->time + fmin(step, cc_shortest_delay(ode) / 1.1)) - ode->time;
  CC_EACH_VALUE(j, ode, ode->compartments) ode->supply[j] = ode->state[j] / step;
  ode->most_share = 1, cc_list_held(ode), cc_mixed_slopes(ode, ode->slopes), cc_lift_limits(ode);
  cc_fill_rows(ode, ode->slopes + ode->controlled, 0, ode->survivals); /* scaling the records does as well */
  const int64_t size = ode->unknowns * ode->stride;
  for (int64_t j = 0; j < size; j++) ode->next[j] = ode->state[j] + (ode->dense[j] = step * ode->slopes[j]);
  ode->dense_terms = progress->unsettled = 1, ode->step = fmax(ode->step, 1e3 * step);
  if (ode->delayed) cc_sample_step(ode, step, 1);
  accept_step(ode, progress, step, step);
}

static double step_factor(const cc_ode *ode, double error) {
  const double size = error + 1e-20;
  const double factor =
      ode->solver->order == 8 ? 0.85 / sqrt(sqrt(sqrt(size))) : 0.85 * pow(size, -1.0 / ode->solver->order);
  return factor < 0.1 ? 0.1 : factor > 8 ? 8 : factor;
}

/* Returns the lane that decided the step's length. */
static int try_next_step(cc_ode *ode, ode_progress *progress) {
  const cc_job *job = ode->block->job;
  const double shortest = 0x1p-50 * fabs(ode->time) + 0x1p-100 * job->dt;
  if (ode->step < shortest) ode->step = shortest;
  const double step = next_step(ode, progress);
  ode->dense_terms = 0;
  if (!ode->solver->try_step(ode, step)) (ode->solver = &cc_dop853)->try_step(ode, step);
  cc_load_state(ode, ode->next);
  cc_slopes(ode, ode->time + step, ode->next_slopes);
  cc_step_error error = cc_measure_error(ode);
  if (ode->survivals) error.size = fmax(error.size, cc_survival_error(ode));
  if (job->history && ode->solver->dense_error && error.size <= 1)
    error.size = fmax(error.size, ode->solver->dense_error(ode, step));
  const double factor = step_factor(ode, error.size);
  if (error.size > 1) {
    ode->step = step * factor, progress->rejected = 1;
    if (step > 2 * shortest) return error.lane;
    force_step(ode, progress, shortest);
    if (ode->equations->coupled) ode->solver = &cc_rodas5p, ode->step = job->dt;
    return error.lane;
  }
  const double proposed = step * (progress->rejected && factor > 1 ? 1 : factor);
  ode->step = factor >= 1 && ode->step > proposed ? ode->step : proposed;

  const cc_solver *solver = ode->solver;
  const double longest =
      progress->end - ode->time < longest_step(ode) || !ode->timed ? progress->allowed : longest_step(ode);
  cc_choose_solver(ode, step, longest);
  const cc_solver *chosen = ode->solver;
  int lane = error.lane;
  ode->solver = solver;
  const double fraction = cc_find_crossing(ode, step, &lane);
  if (ode->delayed) {
    const double part = fraction > 0 ? fraction : 1, of_record = cc_sample_step(ode, step, part);
    if (of_record > 1 && part * step > 16 * cc_resolution(ode, ode->time))
      return ode->step = part * step * step_factor(ode, of_record), progress->rejected = 1, lane;
    if (of_record > 0.01 && part == 1) ode->step = fmin(ode->step, step * fmax(step_factor(ode, of_record), 1));
  }
  if (fraction > 0) {
    cc_interpolate(ode, step, fraction, ode->stage_state),
        cc_copy_rows(ode, ode->next, ode->stage_state, ode->unknowns);
    cc_load_state(ode, ode->next), cc_slopes(ode, ode->time + fraction * step, ode->next_slopes), cc_keep_weights(ode);
    progress->unsettled = 1, progress->effort[lane] += STEPS_FOR_A_CROSSING;
  } else if (has_bad_rates(ode, 0)) {
    if (step > 1.1 * job->dt)
      return ode->step = fmax(step / 4, job->dt), progress->rejected = 1, lane; /* to tell when */
    progress->unsettled = 1;
  }
  accept_step(ode, progress, step, fraction > 0 ? fraction * step : step);
  ode->solver = chosen;
  return lane;
}

/* Steps may be accepted and still get nowhere. */
static void watch_progress(cc_ode *ode, ode_progress *progress, int lane) {
  const cc_job *job = ode->block->job;
  const double most = (job->forgiving ? MOST_FORGIVEN_STEPS : MOST_STEPS) +
                      (longest_step(ode) < CC_INFINITY ? 10 * progress->allowed / job->dt : 0);
  if (++progress->effort[lane] > most) return give_up(ode, lane, 0);
  if (++progress->tries % CREEP_STEPS) return;
  const int creeps = ode->time - progress->checked_time < 0x1p-30 * (fabs(ode->time) + job->dt / 64);
  progress->checked_time = ode->time;
  if (!creeps)
    progress->creeps = progress->forced = 0;
  else if (++progress->creeps > MOST_CREEPS)
    progress->creeps = 0, give_up(ode, lane, 0);
  else if (ode->time < ode->until)
    force_step(ode, progress, 0x1p-50 * fabs(ode->time) + 0x1p-100 * job->dt);
}

static void solve_between(cc_ode *ode, double from, double end) {
  cc_block *block = ode->block;
  const int64_t knot = block->knot;
  ode_progress progress;
  memset(&progress, 0, offsetof(ode_progress, effort) + (size_t)block->count * sizeof(double));
  progress.end = end, progress.allowed = end - from, progress.checked_time = ode->time = ode->until = from;
  for (int lane = 0; ode->equations->time_switches && lane < block->count; lane++) ode->smooth_until[lane] = from;
  cc_set_time(block, from, block->job->dt);
  if (ode->fresh) start_afresh(ode);
  for (int64_t u = 0; ode->delayed && u < ode->controlled; u++)
    if (u < ode->equations->read && ode->state[u][0] != block->x[u][0]) cc_note_jump(ode);
  read_block(ode);
  for (int64_t forgiven = -1; ode->time < end && !cc_halted(block);) {
    if (forgiven != block->outcome->forgiven) {
      if (forgiven >= 0) cc_end_surfaces(ode), ode->step = block->job->dt, progress.unsettled = 1;
      forgiven = block->outcome->forgiven;
      if (!find_live_lanes(ode)) break;
    }
    if (ode->time >= ode->until)
      end_stays(ode), cc_open_segment(ode, end), test_triggers(ode, &progress), progress.unsettled = 1;
    if (progress.unsettled) {
      cc_settle(ode), cc_mark_start(ode), progress.unsettled = 0;
      if (has_bad_rates(ode, 1)) continue;
    }
    const int lane = try_next_step(ode, &progress);
    if (!block->failed) watch_progress(ode, &progress, lane);
  }
  if (progress.unsettled && !cc_halted(block) && !ode->switches && !ode->held_count) has_bad_rates(ode, 1);
  CC_EACH_VECTOR(i, block)
    if (cc_any(~ode->alive[i]))
      for (int64_t j = i; j < ode->unknowns * ode->stride; j += ode->stride)
        ode->state[j] = cc_select(ode->alive[i] | (cc_abs(ode->state[j]) < 1e100), ode->state[j], CC_V(1.0));
  write_block(ode);
  if (!block->job->history) return;
  if (block->knot == knot) cc_report_span(block, end, end), read_block(ode);
  if (ode->time >= end && !cc_halted(block)) end_stays(ode);
}

/* Where the equations read delayed reports, these are brought up to date on the grid of dt. */
static void ode_advance(cc_block *block, double from, double end, int64_t steps) {
  cc_ode *ode = cc_open_ode(block);
  const double *grid = block->job->history ? block->job->history->grid : NULL;
  if (!ode)
    block->outcome->fault = CC_NO_MEMORY, block->failed = 1;
  else if (!grid)
    solve_between(ode, from, end);
  else
    for (; steps && !cc_halted(block); steps--, block->tick++)
      solve_between(ode, grid[block->tick], grid[block->tick + 1]);
}

static size_t ode_bytes(const cc_job *job) { return (void)job, sizeof(cc_ode); }

CC_EXPORT const cc_method *cc_ode_method(void) {
  static const cc_method method = {.work_rows = cc_ode_rows,
                                   .further_bytes = ode_bytes,
                                   .begin = ode_begin,
                                   .advance = ode_advance,
                                   .end = cc_close_ode,
                                   .delays = &cc_ode_delays};
  return &method;
}
