/* The distributions of the model language. Each is one cc_<c_name>_law, as named in compartc/ir/distributions.py. */
#pragma once
#include "../samplers/samplers.h"

/* What an argument must be. A CC_SIZE is rounded to a whole number before use. */
typedef enum {
  CC_FINITE,
  CC_BELOW_INFINITY,
  CC_AT_LEAST_0,
  CC_ABOVE_0,
  CC_PROBABILITY,
  CC_MEAN_COUNT,
  CC_SIZE,
  CC_POSITIVE,
  CC_AT_LEAST_FIRST
} cc_domain;

/* `first` is the distribution's first argument. */
CC_INLINE cc_mask cc_in_domain(cc_domain domain, cc_v x, cc_v first) {
  static const double bounds[][2] = {[CC_FINITE] = {-__DBL_MAX__, __DBL_MAX__},
                                     [CC_BELOW_INFINITY] = {-CC_INFINITY, __DBL_MAX__},
                                     [CC_AT_LEAST_0] = {0, __DBL_MAX__},
                                     [CC_ABOVE_0] = {__DBL_DENORM_MIN__, CC_INFINITY},
                                     [CC_PROBABILITY] = {0, 1},
                                     [CC_MEAN_COUNT] = {0, CC_LARGEST_COUNT},
                                     [CC_SIZE] = {0, CC_LARGEST_COUNT},
                                     [CC_POSITIVE] = {__DBL_DENORM_MIN__, __DBL_MAX__},
                                     [CC_AT_LEAST_FIRST] = {0, __DBL_MAX__}};
  return (x >= (domain == CC_AT_LEAST_FIRST ? first : CC_V(bounds[domain][0]))) & (x <= bounds[domain][1]);
}

typedef struct {
  const cc_v *first, *second, *third;
} cc_arguments;

typedef struct {
  int arguments;
  cc_domain domains[3];
  double (*mean)(double first, double second, double third);
  void (*draw)(cc_rng *rng, int count, cc_arguments given, cc_v *out);
  void (*log_density)(double value, int vectors, cc_arguments given, cc_v *out);
  /* log P(X > bound) if `above`, or else log P(X <= bound). For counts the bound is whole, and -1 at the least. */
  void (*log_tail)(double bound, int above, int vectors, cc_arguments given, cc_v *out);
} cc_distribution;

extern const cc_distribution cc_pois_law, cc_binom_law, cc_nbinom_mu_law, cc_betabinom_law;
extern const cc_distribution cc_norm_law, cc_lnorm_law, cc_gamma_law, cc_roundnorm_law;
/* These are only drawn from, so they have no density and no tail. */
extern const cc_distribution cc_exp_law, cc_unif_law, cc_logunif_law, cc_beta_law, cc_cauchy_law, cc_student_law;
