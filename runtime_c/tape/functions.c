/* The functions of a tape, and their slopes. */
#include "../vector/functions.h"
#include "tape.h"

static cc_v log_gamma(cc_v x) { return (x - 0.5) * cc_vlog(x) - x + 0.5 * CC_LOG_2PI + cc_stirling_error(x); }

static cc_mask is_shape(cc_v x) { return (x > 0.0) & (x < CC_INFINITY); }
static cc_v or_one(cc_mask sound, cc_v x) { return cc_select(sound, x, CC_V(1.0)); }
static cc_v or_nan(cc_mask sound, cc_v x) { return cc_select(sound, x, CC_V(CC_NAN)); }

cc_v cc_function(const cc_instruction *in, const cc_v *x) {
  switch (in->operation) {
  case CC_TAPE_MIN: return cc_min(x[0], x[1]);
  case CC_TAPE_LESS: return cc_where(in->constant ? x[0] <= x[1] : x[0] < x[1], CC_V(1.0));
  case CC_TAPE_EQUAL: return cc_where(x[0] == x[1], CC_V(1.0));
  case CC_TAPE_FLOOR: return cc_vfloor(x[0]);
  case CC_TAPE_ROUND: return cc_vround(x[0]);
  case CC_TAPE_EXPM1: return cc_vexpm1(x[0]);
  case CC_TAPE_LOG: return cc_vlog(x[0]);
  case CC_TAPE_LOG1P: return cc_vlog1p(x[0]);
  case CC_TAPE_SQRT: return cc_vsqrt(x[0]);
  case CC_TAPE_SIN: return cc_sin(x[0]);
  case CC_TAPE_COS: return cc_cos(x[0]);
  case CC_TAPE_TANH: return cc_tanh(x[0]);
  case CC_TAPE_POWER: return cc_pow(x[0], x[1]);
  case CC_TAPE_LGAMMA: return or_nan(is_shape(x[0]), log_gamma(or_one(is_shape(x[0]), x[0])));
  case CC_TAPE_LOG_ADD_EXP: {
    const cc_v larger = cc_max(x[0], x[1]);
    return larger + cc_vlog1p(cc_vexp(cc_where(cc_abs(larger) < CC_INFINITY, -cc_abs(x[0] - x[1]))));
  }
  case CC_TAPE_NORMAL_TAIL: return cc_log_normal_tail(cc_min(cc_max(x[0], CC_V(-1e100)), CC_V(1e100)));
  case CC_TAPE_GAMMA_TAIL: {
    const cc_mask sound = is_shape(x[0]) & (x[1] >= 0.0);
    return or_nan(sound, cc_log_gamma_tail(or_one(sound, x[0]), or_one(sound, x[1]), (int)in->constant));
  }
  case CC_TAPE_BETA_TAIL: {
    const cc_mask sound = is_shape(x[0]) & is_shape(x[1]) & (x[2] >= 0.0) & (x[2] <= 1.0);
    const cc_v at = or_one(sound, x[2]);
    return or_nan(sound, cc_log_beta_tail(or_one(sound, x[0]), or_one(sound, x[1]), at, 1.0 - at, (int)in->constant));
  }
  default: return cc_law_function(in, x);
  }
}

static void tail_slopes(const cc_instruction *in, const cc_v *x, cc_v y, cc_v *slopes) {
  const int last = in->operation == CC_TAPE_GAMMA_TAIL ? 1 : 2;
  for (int n = 0; n < last; n++)
    if (cc_is_wanted(in, n)) slopes[n] = cc_slope_by_differences(cc_function, in, x, n, 1e-3 * x[n] / cc_vsqrt(1.0 + x[n]));
  const cc_v density = last == 1 ? cc_log_poisson(x[0], x[1]) + cc_vlog(x[0] / x[1])
                                 : cc_beta_kernel(x[0], x[1], x[2], 1.0 - x[2]) - cc_vlog(x[2] * (1.0 - x[2]));
  const cc_v slope = cc_vexp(density - y);
  slopes[last] = cc_where(slope < CC_INFINITY, in->constant ? -slope : slope);
}

/* A root has no slope at 0. It counts as 0, since what stands at exactly 0 is nearly always held there. */
void cc_function_slopes(const cc_instruction *in, const cc_v *x, cc_v y, cc_v *slopes) {
  switch (in->operation) {
  case CC_TAPE_MIN: slopes[0] = cc_where(x[0] < x[1], CC_V(1.0)), slopes[1] = 1.0 - slopes[0]; break;
  case CC_TAPE_LESS:
  case CC_TAPE_EQUAL: break;
  case CC_TAPE_FLOOR:
  case CC_TAPE_ROUND: slopes[0] = CC_V(in->constant); break;
  case CC_TAPE_EXPM1: slopes[0] = cc_vexp(x[0]); break;
  case CC_TAPE_LOG: slopes[0] = 1.0 / x[0]; break;
  case CC_TAPE_LOG1P: slopes[0] = 1.0 / (1.0 + x[0]); break;
  case CC_TAPE_SQRT: slopes[0] = cc_where(y != 0.0, 0.5 / y); break;
  case CC_TAPE_SIN: slopes[0] = cc_cos(x[0]); break;
  case CC_TAPE_COS: slopes[0] = -cc_sin(x[0]); break;
  case CC_TAPE_TANH: slopes[0] = 1.0 - y * y; break;
  case CC_TAPE_POWER:
    slopes[0] = cc_select(x[0] != 0.0, x[1] * (y / x[0]), cc_where(x[1] == 1.0, CC_V(1.0)));
    if (cc_is_wanted(in, 1)) slopes[1] = cc_where(y != 0.0, y * cc_vlog(x[0]));
    break;
  case CC_TAPE_LGAMMA: slopes[0] = cc_digamma(x[0]); break;
  case CC_TAPE_LOG_ADD_EXP: slopes[0] = cc_vexp(x[0] - y), slopes[1] = cc_vexp(x[1] - y); break;
  case CC_TAPE_NORMAL_TAIL:
    slopes[0] = cc_select(x[0] > 0.0, -0.3989422804014327 / cc_scaled_normal_tail(cc_abs(x[0])),
                          -cc_vexp(-0.5 * (x[0] * x[0] + CC_LOG_2PI) - y));
    break;
  case CC_TAPE_GAMMA_TAIL:
  case CC_TAPE_BETA_TAIL: tail_slopes(in, x, y, slopes); break;
  default: cc_law_slopes(in, x, y, slopes);
  }
}
