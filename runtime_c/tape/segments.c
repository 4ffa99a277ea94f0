/* Solves the equations over one segment by the pair of orders 5 and 4 of Dormand and Prince, and carries adjoints back
 * through the very steps that were taken. Only the state at the start of each step is recorded, and its stages are
 * computed again on the way back. */
#include "tape.h"

enum { TIME_SLOT = 1, FRACTION_SLOT, STATE_SLOT };

/* The last row is the solution, at which the seventh stage is taken. */
static const double nodes[CC_STAGES + 1] = {0, 1 / 5., 3 / 10., 4 / 5., 8 / 9., 1, 1};
static const double weights[CC_STAGES + 1][CC_STAGES] = {
    {0},
    {1 / 5.},
    {3 / 40., 9 / 40.},
    {44 / 45., -56 / 15., 32 / 9.},
    {19372 / 6561., -25360 / 2187., 64448 / 6561., -212 / 729.},
    {9017 / 3168., -355 / 33., 46732 / 5247., 49 / 176., -5103 / 18656.},
    {35 / 384., 0, 500 / 1113., 125 / 192., -2187 / 6784., 11 / 84.}};
static const double error_weights[CC_STAGES + 1] = {71 / 57600.,      0,         -71 / 16695., 71 / 1920.,
                                                    -17253 / 339200., 22 / 525., -1 / 40.};

/* The weights of the stages at a fraction of the step, which give the solution there to the order 4. */
CC_INLINE void weights_at(double fraction, double *out) {
  static const double powers[CC_STAGES + 1][4] = {
      {1, -8048581381 / 2820520608., 8663915743 / 2820520608., -12715105075 / 11282082432.},
      {0},
      {0, 131558114200 / 32700410799., -68118460800 / 10900136933., 87487479700 / 32700410799.},
      {0, -1754552775 / 470086768., 14199869525 / 1410260304., -10690763975 / 1880347072.},
      {0, 127303824393 / 49829197408., -318862633887 / 49829197408., 701980252875 / 199316789632.},
      {0, -282668133 / 205662961., 2019193451 / 616988883., -1453857185 / 822651844.},
      {0, 40617522 / 29380423., -110615467 / 29380423., 69997945 / 29380423.}};
  CC_UNROLLED
  for (int k = 0; k <= CC_STAGES; k++)
    out[k] = fraction * (powers[k][0] + fraction * (powers[k][1] + fraction * (powers[k][2] + fraction * powers[k][3])));
}

/* A record is one vector for the step's time and length, and then the states that are read. */
CC_INLINE cc_v *record_of(const cc_lanes_run *run, int64_t step, int width) {
  return run->records + step * (1 + run->most_read * width);
}

CC_INLINE void load_inputs(cc_lanes_run *run, int64_t segment, int64_t first, int64_t end, cc_v *frame, int width) {
  const cc_term *inputs = run->system->segment_inputs + segment * (run->system->slopes.inputs - 2);
  for (int64_t n = first; n < end; n++)
    CC_EACH(i, width) frame[(STATE_SLOT + n) * width + i] = inputs[n].weight * run->values[inputs[n].first * width + i];
}

CC_INLINE void load_held(cc_lanes_run *run, int64_t segment, int frames, int width) {
  for (int stage = 0; stage < frames; stage++)
    load_inputs(run, segment, run->system->states, run->system->slopes.inputs - 2, run->frames[stage], width);
}

CC_INLINE void find_slopes(const cc_system *system, int64_t segment, double time, cc_v *frame, int width) {
  const double *ends = system->ends + 2 * segment, fraction = (time - ends[0]) / (ends[1] - ends[0]);
  CC_EACH(i, width) frame[TIME_SLOT * width + i] = CC_V(time), frame[FRACTION_SLOT * width + i] = CC_V(fraction);
  cc_forwards(&system->slopes, 1 + system->slopes.inputs, system->slopes.slots, frame, width);
}

CC_INLINE cc_v weighted(cc_v *const *frames, const double *by_stage, const int stages, int64_t at) {
  cc_v sum = by_stage[0] * frames[0][at];
  CC_UNROLLED
  for (int k = 1; k < stages; k++)
    if (by_stage[k] != 0) sum += by_stage[k] * frames[k][at];
  return sum;
}

/* The stages after the first, from the state in the first frame. The seventh gets `last_count` states. */
CC_INLINE void take_stages(cc_lanes_run *run, int64_t segment, double time, double step, int stages, int64_t last_count,
                           int width) {
  const cc_system *system = run->system;
  cc_v *frames[CC_STAGES + 1];
  memcpy(frames, run->frames, sizeof frames);
  CC_UNROLLED
  for (int stage = 1; stage <= CC_STAGES; stage++) {
    if (stage == stages) break;
    const int64_t count = stage == CC_STAGES ? last_count : system->read;
    for (int64_t u = 0; u < count; u++) {
      const cc_term slope = system->slopes.outputs[u];
      CC_EACH(i, width)
        frames[stage][(STATE_SLOT + u) * width + i] = frames[0][(STATE_SLOT + u) * width + i] +
                                    step * slope.weight * weighted(frames, weights[stage], stage, slope.first * width + i);
    }
    find_slopes(system, segment, time + nodes[stage] * step, frames[stage], width);
  }
}

/* The largest against its tolerance, and the lane that has it. */
CC_INLINE double find_error(const cc_lanes_run *run, double step, int *worst, int width) {
  const double rtol = run->sweep->rtol, atol = run->sweep->atol;
  const cc_v *before = run->frames[0] + STATE_SLOT * width, *after = run->frames[CC_STAGES] + STATE_SLOT * width;
  cc_v sizes[CC_WIDE] = {{0}}, total[CC_WIDE] = {{0}};
  for (int64_t u = 0; u < run->system->states; u++) {
    const cc_term slope = run->system->slopes.outputs[u];
    CC_EACH(i, width) {
      const cc_v error = step * slope.weight * weighted(run->frames, error_weights, CC_STAGES + 1, slope.first * width + i);
      const cc_v size = cc_abs(error) / (atol + rtol * cc_larger(cc_abs(before[u * width + i]), cc_abs(after[u * width + i])));
      sizes[i] = cc_larger(sizes[i], size), total[i] += size; /* which keeps a NaN */
    }
  }
  cc_v largest = {0};
  CC_EACH(i, width) {
    sizes[i] = cc_where(run->alive[i], cc_select(total[i] < 1e100, sizes[i], CC_V(1e100)));
    largest = cc_larger(largest, sizes[i]);
  }
  double error = 0;
  for (int lane = 0; lane < CC_LANES; lane++) error = largest[lane] > error ? largest[lane] : error;
  unsigned lanes = 0;
  CC_EACH(i, width) lanes |= cc_lane_bits((sizes[i] == error) & run->alive[i]) << i * CC_LANES;
  *worst = __builtin_ctz(lanes);
  return error;
}

/* A lane ends where a flow or a compartment is below 0 by more than the tolerance. The engine would fault there, or
 * would hold a compartment that has run empty. */
CC_INLINE void check_signs(cc_lanes_run *run, const cc_v *frame, cc_v *state, double step, int width) {
  const cc_system *system = run->system;
  cc_v largest[CC_WIDE] = {{0}}, least[CC_WIDE] = {{0}};
  for (int64_t j = 0; j < system->compartments * width; j += width)
    CC_EACH(i, width) {
      largest[i] = cc_larger(largest[i], state[j + i]), least[i] = cc_larger(least[i], -state[j + i]);
      state[j + i] = cc_larger(CC_V(0.0), state[j + i]);
    }
  for (const cc_term *flow = system->slopes.outputs + system->states; flow < system->slopes.outputs + system->slopes.output_count; flow++)
    CC_EACH(i, width) least[i] = cc_larger(least[i], -step * flow->weight * frame[flow->first * width + i]);
  const double rtol = fmin(run->sweep->rtol, 1e-9);
  CC_EACH(i, width) run->alive[i] &= least[i] <= 10.0 * (run->sweep->atol + rtol * largest[i]);
}

CC_INLINE void keep_step(cc_lanes_run *run, double time, double step, int width) {
  if (run->steps++ >= run->sweep->capacity || !run->sweep->seeded) return;
  cc_v *record = record_of(run, run->steps - 1, width);
  (*record)[0] = time, (*record)[1] = step;
  const cc_v *state = run->frames[0] + STATE_SLOT * width;
  for (int64_t j = 0; j < run->system->read * width; j += width) CC_EACH(i, width) record[1 + j + i] = state[j + i];
}

CC_INLINE cc_v *sample_of(const cc_system *system, int64_t segment, int64_t sample, cc_v *end, int width) {
  return end + (system->states + (sample - system->first_samples[segment]) * system->watched_count) * width;
}

/* Those from `sample` on that fall within a step that was taken. Returns the next. */
CC_INLINE int64_t take_samples(cc_lanes_run *run, int64_t segment, int64_t sample, double time, double step, double until,
                               cc_v *end, int width) {
  const cc_system *system = run->system;
  cc_v *before = run->frames[0] + STATE_SLOT * width, *after = run->frames[CC_STAGES] + STATE_SLOT * width;
  for (; sample < system->first_samples[segment + 1] && system->sample_times[sample] <= until; sample++) {
    double by_stage[CC_STAGES + 1];
    cc_v *out = sample_of(system, segment, sample, end, width);
    weights_at((system->sample_times[sample] - time) / step, by_stage);
    for (int64_t n = 0; n < system->watched_count; n++) {
      const int64_t u = system->watched[n];
      const cc_term slope = system->slopes.outputs[u];
      CC_EACH(i, width) {
        cc_v value = {0};
        CC_UNROLLED
        for (int k = 0; k <= CC_STAGES; k++)
          if (k != 1) value += by_stage[k] * run->frames[k][slope.first * width + i];
        value = before[u * width + i] + step * slope.weight * value;
        if (u >= system->counted) before[u * width + i] -= value, after[u * width + i] -= value;
        out[n * width + i] = cc_larger(CC_V(system->floors[n]), value);
      }
    }
  }
  return sample;
}

static int is_over(const cc_lanes_run *run) {
  cc_mask any = {0};
  for (int i = 0; i < run->width; i++) any |= run->alive[i];
  return !cc_any(any) || __atomic_load_n(run->sweep->cancelled, __ATOMIC_RELAXED);
}

CC_INLINE void solve(cc_lanes_run *run, int64_t segment, cc_v *slots, int width) {
  const double end = run->system->ends[2 * segment + 1];
  int64_t sample = run->system->first_samples[segment];
  for (double time = run->system->ends[2 * segment]; time < end && !is_over(run);) {
    const double left = end - time, wanted = fmin(*run->step, run->sweep->longest_step);
    const double step = left <= 1.05 * wanted ? left : left / ceil(left / wanted);
    int lane;
    take_stages(run, segment, time, step, CC_STAGES + 1, run->system->states, width);
    const double error = find_error(run, step, &lane, width);
    const double factor = error < 2e-4 ? 5 : fmax(0.9 / sqrt(sqrt(error)) , 0.1);
    if (error > 1 || (step < left && *run->step < run->sweep->longest_step)) run->effort[lane]++;
    if (run->effort[lane] > run->sweep->most_steps * (double)run->tape->system_count || (error > 1 && step < 0x1p-45 * (fabs(time) + left))) {
      run->alive[lane / CC_LANES][lane % CC_LANES] = 0, run->effort[lane] = 0, *run->step = run->sweep->longest_step;
      continue;
    }
    *run->step = error > 1 || factor < 1 ? step * factor : fmax(*run->step, step * fmin(factor, 5));
    if (error > 1) continue;
    keep_step(run, time, step, width);
    const double until = step < left ? time + step : end;
    sample = take_samples(run, segment, sample, time, step, until, slots, width);
    cc_v *next = run->frames[CC_STAGES];
    run->frames[CC_STAGES] = run->frames[0], run->frames[0] = next;
    check_signs(run, next, next + STATE_SLOT * width, step, width);
    time = until;
  }
}

CC_INLINE void advance(cc_lanes_run *run, int64_t segment, cc_v *end, const int width) {
  const cc_system *system = run->system;
  load_inputs(run, segment, 0, system->states, run->frames[0], width);
  load_held(run, segment, system->is_map ? 1 : CC_STAGES + 1, width);
  find_slopes(system, segment, system->ends[2 * segment], run->frames[0], width);
  run->first_steps[run->advance] = run->steps;
  if (system->is_map) {
    for (int64_t u = 0; u < system->states; u++) {
      const cc_term next = system->slopes.outputs[u];
      CC_EACH(i, width) end[u * width + i] = next.weight * run->frames[0][next.first * width + i];
    }
    check_signs(run, run->frames[0], end, 1, width);
  } else {
    solve(run, segment, end, width);
    const cc_v *state = run->frames[0] + STATE_SLOT * width;
    for (int64_t j = 0; j < system->states * width; j += width) CC_EACH(i, width) end[j + i] = state[j + i];
  }
  run->first_steps[run->advance + 1] = run->steps;
}

/* Of the samples from `first` up to `last`, which fall within one step. What is counted came through from before the
 * step only to the first of them, and to the end of the step came only what followed the last. */
CC_INLINE void spread_samples(cc_lanes_run *run, int64_t segment, int64_t first, int64_t last, double time, double step,
                              cc_v *adjoints, int width) {
  const cc_system *system = run->system;
  const int64_t size = system->states * width;
  for (int64_t sample = last - 1; sample >= first; sample--) {
    double by_stage[CC_STAGES + 1];
    const cc_v *own = sample_of(system, segment, sample, adjoints, width);
    weights_at((run->system->sample_times[sample] - time) / step, by_stage);
    for (int64_t n = 0; n < system->watched_count; n++) {
      const int64_t u = system->watched[n];
      const cc_v *next = sample + 1 < last ? own + (system->watched_count + n) * width : adjoints + u * width;
      CC_EACH(i, width) {
        const cc_v change = u < system->counted ? own[n * width + i] : own[n * width + i] - next[i];
        CC_UNROLLED
        for (int k = 0; k <= CC_STAGES; k++)
          if (k != 1) run->sampled[k * size + u * width + i] += by_stage[k] * change;
      }
    }
  }
}

CC_INLINE void retrace_stage(cc_lanes_run *run, const int stage, double step, int is_sampled, const cc_v *adjoints,
                             int width) {
  const cc_system *system = run->system;
  const int64_t size = system->read * width;
  cc_v *frame = run->frame_adjoints, *of_state = frame + STATE_SLOT * width, *later = run->stage_adjoints;
  for (int64_t u = 0; stage < CC_STAGES && u < system->states; u++) {
    const cc_term slope = system->slopes.outputs[u];
    cc_v sum[CC_WIDE];
    CC_EACH(i, width) sum[i] = weights[CC_STAGES][stage % CC_STAGES] * adjoints[u * width + i];
    if (u < system->read) {
      CC_UNROLLED
      for (int k = stage + 1; k < CC_STAGES; k++)
        CC_EACH(i, width) sum[i] += weights[k][stage % CC_STAGES] * later[k * size + u * width + i];
    }
    CC_EACH(i, width) frame[slope.first * width + i] += step * slope.weight * sum[i];
  }
  for (int64_t n = 0; is_sampled && n < system->watched_count; n++) {
    const cc_term slope = system->slopes.outputs[system->watched[n]];
    cc_v *sampled = run->sampled + (stage * system->states + system->watched[n]) * width;
    CC_EACH(i, width) frame[slope.first * width + i] += step * slope.weight * sampled[i], sampled[i] = CC_V(0.0);
  }
  cc_backwards(&system->slopes, 1 + system->slopes.inputs, system->slopes.slots, run->frames[stage], frame, width);
  for (int64_t j = 0; j < size; j += width)
    CC_EACH(i, width) later[stage * size + j + i] = of_state[j + i], of_state[j + i] = CC_V(0.0);
}

/* `adjoints` are those of the state after the step, and become those of the state before it. Of the samples before
 * `last`, it returns the first that falls within the step. */
CC_INLINE int64_t retrace_step(cc_lanes_run *run, int64_t segment, const cc_v *record, int64_t last, cc_v *adjoints,
                               int width) {
  const cc_system *system = run->system;
  const int64_t size = system->read * width;
  const double time = (*record)[0], step = (*record)[1];
  int64_t first = last;
  while (first > system->first_samples[segment] && system->sample_times[first - 1] > time) first--;
  for (int64_t j = 0; j < size; j += width)
    CC_EACH(i, width) run->frames[0][STATE_SLOT * width + j + i] = record[1 + j + i];
  find_slopes(system, segment, time, run->frames[0], width);
  take_stages(run, segment, time, step, CC_STAGES + (first < last), system->read, width);
  if (first < last) {
    spread_samples(run, segment, first, last, time, step, adjoints, width);
    retrace_stage(run, CC_STAGES, step, 1, adjoints, width);
    for (int64_t j = 0; j < size; j++) adjoints[j] += run->stage_adjoints[CC_STAGES * size + j];
  }
  CC_UNROLLED
  for (int stage = CC_STAGES - 1; stage >= 0; stage--) retrace_stage(run, stage, step, first < last, adjoints, width);
  for (int64_t j = 0; j < size; j++) {
    cc_v sum = adjoints[j];
    CC_UNROLLED
    for (int stage = 0; stage < CC_STAGES; stage++) sum += run->stage_adjoints[stage * size + j];
    adjoints[j] = sum;
  }
  for (int64_t sample = last - 1; sample >= first; sample--)
    for (int64_t n = 0; n < system->watched_count; n++) {
      const cc_v *own = sample_of(system, segment, sample, adjoints, width) + n * width;
      cc_v *whole = adjoints + system->watched[n] * width;
      CC_EACH(i, width) whole[i] = system->watched[n] < system->counted ? whole[i] + own[i] : own[i];
    }
  return first;
}

CC_INLINE void retrace(cc_lanes_run *run, int64_t segment, cc_v *adjoints, const int width) {
  const cc_system *system = run->system;
  cc_v *frame = run->frame_adjoints;
  load_held(run, segment, system->is_map ? 1 : CC_STAGES + 1, width);
  if (system->is_map) {
    load_inputs(run, segment, 0, system->states, run->frames[0], width);
    find_slopes(system, segment, system->ends[2 * segment], run->frames[0], width);
    for (int64_t u = 0; u < system->states; u++) {
      const cc_term next = system->slopes.outputs[u];
      CC_EACH(i, width) frame[next.first * width + i] += next.weight * adjoints[u * width + i], adjoints[u * width + i] = CC_V(0.0);
    }
    cc_backwards(&system->slopes, 1 + system->slopes.inputs, system->slopes.slots, run->frames[0], frame, width);
  }
  const int64_t first = system->first_samples[segment], last = system->first_samples[segment + 1];
  for (int64_t step = run->first_steps[run->advance + 1] - 1, sample = last; step >= run->first_steps[run->advance]; step--)
    sample = retrace_step(run, segment, record_of(run, step, width), sample, adjoints, width);
  if (last > first)
    memset(adjoints + system->states * width, 0, (size_t)((last - first) * system->watched_count * width) * sizeof(cc_v));
  const cc_term *inputs = system->segment_inputs + segment * (system->slopes.inputs - 2);
  for (int64_t n = 0; n < system->slopes.inputs - 2; n++)
    CC_EACH(i, width) {
      cc_v *own = frame + (STATE_SLOT + n) * width + i, sum = *own;
      if (n < system->states) sum += adjoints[n * width + i], adjoints[n * width + i] = CC_V(0.0);
      run->adjoints[inputs[n].first * width + i] += cc_chain(sum, CC_V(inputs[n].weight)), *own = CC_V(0.0);
    }
}

void cc_advance(cc_lanes_run *run, int64_t segment, cc_v *end) {
  run->width == 1 ? advance(run, segment, end, 1) : advance(run, segment, end, CC_WIDE);
}

void cc_retrace(cc_lanes_run *run, int64_t segment, cc_v *end_adjoints) {
  run->width == 1 ? retrace(run, segment, end_adjoints, 1) : retrace(run, segment, end_adjoints, CC_WIDE);
}
