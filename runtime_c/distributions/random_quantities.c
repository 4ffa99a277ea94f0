/* The distributions that only random quantities have. */
#include "../samplers/random.h"
#include "distributions.h"
#include "tails.h"

static void draw_exponential(cc_rng *rng, int count, cc_arguments given, cc_v *out) {
  for (int i = 0; i < cc_vectors_for(count); i++) out[i] = -cc_log_positive(cc_uniform(rng)) / given.first[i];
}

const cc_distribution cc_exp_law = {.arguments = 1, .domains = {CC_POSITIVE}, .draw = draw_exponential};

static void draw_uniform(cc_rng *rng, int count, cc_arguments given, cc_v *out) {
  for (int i = 0; i < cc_vectors_for(count); i++)
    out[i] = given.first[i] + cc_uniform(rng) * (given.second[i] - given.first[i]);
}

const cc_distribution cc_unif_law = {.arguments = 2, .domains = {CC_FINITE, CC_AT_LEAST_FIRST}, .draw = draw_uniform};

static void draw_loguniform(cc_rng *rng, int count, cc_arguments given, cc_v *out) {
  for (int i = 0; i < cc_vectors_for(count); i++) {
    const cc_v low = cc_vlog(given.first[i]);
    out[i] = cc_vexp(low + cc_uniform(rng) * (cc_vlog(given.second[i]) - low));
  }
}

const cc_distribution cc_logunif_law = {
    .arguments = 2, .domains = {CC_POSITIVE, CC_AT_LEAST_FIRST}, .draw = draw_loguniform};

static void draw_beta(cc_rng *rng, int count, cc_arguments given, cc_v *out) {
  cc_v factor[2][CC_BLOCK_VECTORS], exponent[2][CC_BLOCK_VECTORS];
  cc_gamma_parts(rng, count, given.first, factor[0], exponent[0]);
  cc_gamma_parts(rng, count, given.second, factor[1], exponent[1]);
  for (int i = 0; i < cc_vectors_for(count); i++)
    out[i] = 1.0 / (1.0 + factor[1][i] / factor[0][i] * cc_vexp(cc_min(exponent[1][i] - exponent[0][i], CC_V(700.0))));
}

const cc_distribution cc_beta_law = {.arguments = 2, .domains = {CC_POSITIVE, CC_POSITIVE}, .draw = draw_beta};

static void draw_cauchy(cc_rng *rng, int count, cc_arguments given, cc_v *out) {
  for (int i = 0; i < cc_vectors_for(count); i++) {
    cc_v standard = CC_PI * (cc_uniform(rng) - 0.5);
    for (int lane = 0; lane < CC_LANES; lane++) standard[lane] = tan(standard[lane]);
    out[i] = given.first[i] + given.second[i] * standard;
  }
}

const cc_distribution cc_cauchy_law = {.arguments = 2, .domains = {CC_FINITE, CC_POSITIVE}, .draw = draw_cauchy};

/* A normal over the root of a gamma whose mean is 1. */
static void draw_student(cc_rng *rng, int count, cc_arguments given, cc_v *out) {
  cc_v half[CC_BLOCK_VECTORS], gamma[CC_BLOCK_VECTORS];
  int i = 0;
  do half[i] = 0.5 * given.first[i];
  while (++i < cc_vectors_for(count));
  cc_normal(rng, count, out), cc_gamma(rng, count, half, gamma);
  for (i = 0; i < cc_vectors_for(count); i++)
    out[i] = given.second[i] + given.third[i] * out[i] * cc_vsqrt(half[i] / cc_larger(gamma[i], CC_V(1e-280)));
}

const cc_distribution cc_student_law = {
    .arguments = 3, .domains = {CC_POSITIVE, CC_FINITE, CC_POSITIVE}, .draw = draw_student};
