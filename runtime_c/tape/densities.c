/* The log densities and tails of observations on a tape, and their slopes in the distributions' arguments. */
#include "tape.h"

enum { DENSITY, AT_MOST, ABOVE, KINDS };

static void poisson_slopes(double y, const cc_v *x, int wants_second, cc_v *slopes) {
  (void)wants_second, slopes[0] = y > 0 ? y / x[0] - 1.0 : CC_V(-1.0);
}

static void binomial_slopes(double y, const cc_v *x, int wants_second, cc_v *slopes) {
  const cc_v size = cc_vround(x[0]), failures = size - y, by_size = cc_vlog1p(-x[1]);
  (void)wants_second;
  slopes[0] = cc_digamma(size + 1.0) - cc_digamma(failures + 1.0) + cc_where(by_size > -CC_INFINITY, by_size);
  slopes[1] = (y > 0 ? y / x[1] : CC_V(0.0)) - cc_where(failures > 0.0, failures / (1.0 - x[1]));
}

static void negative_binomial_slopes(double y, const cc_v *x, int wants_second, cc_v *slopes) {
  const cc_v mean = x[0], size = cc_min(x[1], CC_V(1e21)), excess = (y - mean) / (size + mean);
  slopes[0] = y > 0 ? size * excess / mean : -size / (size + mean);
  if (!wants_second) return;
  slopes[1] = cc_digamma(size + y) - cc_digamma(size) - cc_vlog1p(mean / size) - excess;
  /* Those terms cancel where the distribution is all but Poisson. */
  const cc_mask is_near = size > 1e5 * (1.0 + y + mean);
  slopes[1] = cc_select(is_near, (y - (y - mean) * (y - mean)) / (2.0 * size * size), slopes[1]);
}

static void normal_slopes(double y, const cc_v *x, int wants_second, cc_v *slopes) {
  const cc_v inverse = 1.0 / x[1], z = (y - x[0]) * inverse;
  (void)wants_second, slopes[0] = z * inverse, slopes[1] = (z * z - 1.0) * inverse;
}

static void lognormal_slopes(double y, const cc_v *x, int wants_second, cc_v *slopes) {
  normal_slopes(log(y), x, wants_second, slopes);
}

static void gamma_slopes(double y, const cc_v *x, int wants_second, cc_v *slopes) {
  (void)wants_second, slopes[0] = cc_vlog(y / x[1]) - cc_digamma(x[0]), slopes[1] = (y / x[1] - x[0]) / x[1];
}

/* In the order of DISTRIBUTIONS in compartc/ir/distributions.py. A density without slopes here has differences. */
static const struct {
  const cc_distribution *law;
  void (*slopes)(double value, const cc_v *x, int wants_second, cc_v *slopes);
} laws[] = {{&cc_pois_law, poisson_slopes}, {&cc_binom_law, binomial_slopes}, {&cc_nbinom_mu_law, negative_binomial_slopes},
            {&cc_betabinom_law, NULL},      {&cc_norm_law, normal_slopes},    {&cc_lnorm_law, lognormal_slopes},
            {&cc_gamma_law, gamma_slopes},  {&cc_roundnorm_law, NULL}};

static int law_of(const cc_instruction *in) { return (int)(in->operation - CC_TAPE_LAWS) / KINDS; }
static int kind_of(const cc_instruction *in) { return (int)(in->operation - CC_TAPE_LAWS) % KINDS; }

/* NaN where the engine would fault. */
cc_v cc_law_function(const cc_instruction *in, const cc_v *given) {
  const cc_distribution *law = laws[law_of(in)].law;
  cc_v x[3] = {given[0], given[1], given[2]}, y;
  cc_mask sound = ~(cc_mask){0};
  if (law->domains[0] == CC_SIZE) x[0] = cc_vround(x[0]) + 0.0;
  for (int n = 0; n < law->arguments; n++) sound &= cc_in_domain(law->domains[n], x[n], x[0]);
  for (int n = 0; n < law->arguments; n++) x[n] = cc_select(sound, x[n], CC_V(1.0));
  if (kind_of(in) == DENSITY)
    law->log_density(in->constant, 1, (cc_arguments){x, x + 1, x + 2}, &y);
  else
    law->log_tail(in->constant, kind_of(in) == ABOVE, 1, (cc_arguments){x, x + 1, x + 2}, &y);
  return cc_select(sound & (y < CC_INFINITY), y, CC_V(CC_NAN));
}

/* A size is rounded, so its slope is that between its neighbours. */
static cc_v slope_in_size(const cc_instruction *in, const cc_v *x, cc_v y) {
  const cc_v above = cc_law_function(in, (cc_v[]){x[0] + 1.0, x[1], x[2]});
  const cc_v below = cc_law_function(in, (cc_v[]){x[0] - 1.0, x[1], x[2]});
  return cc_select(below > -CC_INFINITY, 0.5 * (above - below), cc_where(above > -CC_INFINITY, above - y));
}

/* A small share of the distance over which the distribution changes. A location's scale is the argument after it. */
static cc_v step_for(const cc_distribution *law, const cc_v *x, int n) {
  const cc_domain domain = law->domains[n];
  if (domain == CC_FINITE || domain == CC_BELOW_INFINITY) return 1e-3 * x[n + 1];
  if (n && (law->domains[n - 1] == CC_FINITE || law->domains[n - 1] == CC_BELOW_INFINITY)) return 1e-3 * x[n];
  const cc_v size = domain == CC_PROBABILITY ? cc_min(x[n], 1.0 - x[n]) : x[n];
  return 1e-3 * size / cc_vsqrt(1.0 + cc_abs(x[0]));
}

void cc_law_slopes(const cc_instruction *in, const cc_v *x, cc_v y, cc_v *slopes) {
  const cc_distribution *law = laws[law_of(in)].law;
  if (kind_of(in) == DENSITY && laws[law_of(in)].slopes)
    return laws[law_of(in)].slopes(in->constant, x, cc_is_wanted(in, 1), slopes);
  for (int n = 0; n < law->arguments; n++)
    if (cc_is_wanted(in, n))
      slopes[n] = law->domains[n] == CC_SIZE ? slope_in_size(in, x, y)
                                             : cc_slope_by_differences(cc_law_function, in, x, n, step_for(law, x, n));
}
