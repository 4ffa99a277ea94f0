/* Draws and densities as a model asks for them: arguments checked, zero inflation, floors and noise. */
#include "internal.h"

enum { INFLATION = 3, FLOOR = 4 };

static int64_t row_of(const cc_block *block, const cc_v *row) { return (row - block->x) / block->stride; }
static cc_v *argument(const cc_block *block, int which) { return cc_row(block, block->wiring->argument_row + which); }

static cc_rng *stream_of(cc_block *block, const cc_v *row) {
  return block->job->paired ? cc_stream_for(block, CC_FOR_ROW, row_of(block, row)) : &block->rng;
}

CC_INLINE void check_domain(cc_block *block, int which, cc_domain domain, const cc_v *owner) {
  cc_v *values = argument(block, which);
  cc_mask sound = ~(cc_mask){0};
  if (domain == CC_SIZE)
    CC_EACH_VECTOR(i, block) values[i] = cc_vround(values[i]) + 0.0;
  CC_EACH_VECTOR(i, block) sound &= cc_in_domain(domain, values[i], argument(block, 0)[i]);
  if (CC_RARELY(cc_any(~sound)))
    CC_EACH_VECTOR(i, block) {
      cc_mask unsound = ~cc_in_domain(domain, values[i], argument(block, 0)[i]);
      cc_fault(block, i, unsound, CC_BAD_ARGUMENT, row_of(block, owner), which, values[i]);
      values[i] = cc_select(unsound, CC_V(1.0), values[i]);
    }
}

static void check_argument(cc_block *block, int which, cc_domain domain, const cc_v *owner) {
  if (CC_RARELY(domain == CC_AT_LEAST_FIRST))
    check_domain(block, which, CC_AT_LEAST_FIRST, owner);
  else
    check_domain(block, which, domain, owner);
}

static cc_arguments checked(cc_block *block, cc_law law, const cc_v *owner) {
  for (int which = 0; which < law.distribution->arguments; which++)
    check_argument(block, which, law.distribution->domains[which], owner);
  if (law.inflated) check_argument(block, INFLATION, CC_PROBABILITY, owner);
  if (law.floored) check_argument(block, FLOOR, CC_AT_LEAST_0, owner);
  return (cc_arguments){argument(block, 0), argument(block, 1), argument(block, 2)};
}

void cc_draw_for(cc_block *block, cc_law law, const cc_v *owner, cc_v *out) {
  law.distribution->draw(stream_of(block, owner), block->count, checked(block, law, owner), out);
}

void cc_draw(cc_block *block, cc_law law, cc_v *out) {
  cc_draw_for(block, law, out, out);
  if (law.inflated)
    CC_EACH_VECTOR(i, block) out[i] = cc_where(cc_uniform(&block->rng) > argument(block, INFLATION)[i], out[i]);
}

void cc_draw_initial(cc_block *block, cc_law law, cc_v *out) {
  if (!cc_is_deterministic(block)) {
    cc_draw(block, law, out);
    return;
  }
  cc_arguments given = checked(block, law, out);
  CC_EACH_VECTOR(i, block)
    for (int lane = 0; lane < CC_LANES; lane++)
      out[i][lane] = law.distribution->mean(given.first[i][lane], given.second[i][lane], given.third[i][lane]);
}

/* log(exp(a) + exp(b)) */
static cc_v log_sum(cc_v a, cc_v b) {
  cc_v larger = cc_larger(a, b), gap = cc_where(cc_abs(larger) < CC_INFINITY, -cc_abs(a - b));
  if (!cc_any(~(gap < -40.0) | ~(cc_abs(larger) >= 1.0))) return larger; /* the other is lost in rounding */
  return larger + cc_vlog1p(cc_vexp(gap));
}

static int64_t datum_of(const cc_block *block, const cc_v *observation) {
  return block->first_datum + row_of(block, observation) - block->wiring->observation_row;
}

void cc_from_data(cc_block *block, cc_v *observation) {
  const cc_v value = CC_V(block->data->values[datum_of(block, observation)]);
  CC_EACH_VECTOR(i, block) observation[i] = value;
}

void cc_score(cc_block *block, cc_law law, const cc_v *observation) {
  const cc_data *data = block->data;
  const int64_t datum = datum_of(block, observation);
  double value = data->values[datum];
  const int censored = value != value;
  int may_be_zero = value == 0;
  cc_v density[CC_BLOCK_VECTORS], *loglik = block->logliks;
  if (block->job->unit_of) loglik += block->job->unit_of[datum - block->first_datum] * block->stride;
  if (censored) {
    if (!data->above) return;
    const int above = data->above[datum] == data->above[datum];
    value = above ? data->above[datum] : data->at_most[datum];
    if (value != value) return;
    may_be_zero = above == (value < 0);
    law.distribution->log_tail(value, above, block->vectors, checked(block, law, observation), density);
  } else {
    law.distribution->log_density(value, block->vectors, checked(block, law, observation), density);
  }
  if (law.inflated)
    CC_EACH_VECTOR(i, block) {
      cc_v chance = argument(block, INFLATION)[i];
      density[i] += cc_vlog1p(-chance);
      if (may_be_zero) density[i] = log_sum(density[i], cc_vlog(chance));
    }
  if (law.floored)
    CC_EACH_VECTOR(i, block) density[i] = log_sum(density[i], cc_vlog(argument(block, FLOOR)[i]));
  CC_EACH_VECTOR(i, block) {
    cc_mask unsound = ~(density[i] < CC_INFINITY);
    if (CC_RARELY(cc_any(unsound)))
      cc_fault(block, i, unsound, CC_INFINITE_DENSITY, row_of(block, observation), censored, CC_V(value));
    loglik[i] += cc_select(unsound, CC_V(-CC_INFINITY), density[i]);
  }
  for (int lane = 0; CC_RARELY(block->terms) && lane < block->count; lane++)
    block->terms[lane * block->terms_apart + datum] = ((double *)density)[lane];
}

void cc_load_inputs(cc_block *block, const cc_data *data, int64_t output) {
  const cc_wiring *wiring = block->wiring;
  for (int64_t input = 0; input < wiring->inputs; input++) {
    const cc_v value = CC_V(data->inputs ? data->inputs[output * wiring->inputs + input] : CC_NAN);
    CC_EACH_VECTOR(i, block) cc_row(block, wiring->input_row + input)[i] = value;
  }
}

/* Adds the log densities of an output's further replicates, each with its own inputs, and puts the first's back. */
static void score_further(cc_block *block, const cc_data *data, int64_t output) {
  const int has_inputs = block->wiring->inputs > 0;
  for (int64_t row = data->further[output]; row < data->further[output + 1]; row++) {
    if (has_inputs) cc_load_inputs(block, data, row), cc_define(block);
    block->first_datum = row * block->wiring->observations;
    cc_call(cc_generated.dmeasure, block);
  }
  if (has_inputs) cc_load_inputs(block, data, output), cc_define(block);
}

/* Draws the observations, or scores the data's values. Observations read a negative count as 0. */
void cc_measure(cc_block *block, int draws, const cc_data *data, int64_t output) {
  const cc_wiring *wiring = block->wiring;
  int clips = block->job->method->runs_backwards || wiring->signed_accumulators;
  size_t vectors = clips ? (size_t)((wiring->accumulators - wiring->integrals) * block->stride) : 0;
  cc_v *accumulators = cc_row(block, wiring->compartments + wiring->variables + wiring->integrals),
       *kept = block->unclipped;
  for (size_t i = 0; i < vectors; i++) accumulators[i] = cc_larger(kept[i] = accumulators[i], CC_V(0.0));
  cc_define(block);
  if (draws) cc_call(cc_generated.rmeasure, block);
  if (data->values) {
    block->data = data;
    for (int64_t unit = 0; unit < block->job->units; unit++)
      CC_EACH_VECTOR(i, block) block->logliks[unit * block->stride + i] = CC_V(0.0);
    if (data->further) score_further(block, data, output);
    block->first_datum = output * wiring->observations;
    cc_call(cc_generated.dmeasure, block);
  }
  for (size_t i = 0; i < vectors; i++) accumulators[i] = kept[i];
}

/* The time before any step has a length of 0, and there noise takes its mean. */
static int is_quiet(const cc_block *block) { return cc_is_deterministic(block) || block->step == 0; }

void cc_gamma_noise(cc_block *block, cc_v *out) {
  if (is_quiet(block)) {
    CC_EACH_VECTOR(i, block) out[i] = CC_V(1.0);
    return;
  }
  check_argument(block, 0, CC_AT_LEAST_0, out);
  cc_v *sigma = argument(block, 0), *shape = argument(block, 1);
  CC_EACH_VECTOR(i, block)
    shape[i] = cc_larger(block->step / cc_larger(sigma[i] * sigma[i], CC_V(1e-200)), CC_V(1e-300));
  cc_gamma(stream_of(block, out), block->count, shape, out);
  CC_EACH_VECTOR(i, block) out[i] /= shape[i];
}

void cc_brownian_noise(cc_block *block, cc_v *out) {
  if (is_quiet(block)) {
    CC_EACH_VECTOR(i, block) out[i] = CC_V(0.0);
    return;
  }
  double scale = 1 / sqrt(block->step);
  cc_normal(stream_of(block, out), block->count, out);
  CC_EACH_VECTOR(i, block) out[i] *= scale;
}

/* Before any step the state may not be there yet, so the arguments are not checked. */
void cc_draw_noise(cc_block *block, cc_law law, cc_v *out) {
  if (block->step > 0) {
    cc_draw_initial(block, law, out);
    return;
  }
  CC_EACH_VECTOR(i, block)
    for (int lane = 0; lane < CC_LANES; lane++)
      out[i][lane] =
          law.distribution->mean(argument(block, 0)[i][lane], argument(block, 1)[i][lane], argument(block, 2)[i][lane]);
}
