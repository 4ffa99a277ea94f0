/* What the slopes of functions and of densities share. */
#include "../vector/functions.h"
#include "tape.h"

enum { SHIFT = 10 }; /* from here on the digamma's series is good to the last place */

/* For x above 0. */
cc_v cc_digamma(cc_v x) {
  static const double series[] = {1 / 12., -691 / 32760., 1 / 132., -1 / 240., 1 / 252., -1 / 120., 1 / 12.};
  const cc_mask small = x < (double)SHIFT;
  cc_v top = {0}, bottom = CC_V(1.0), steps = {0};
  if (cc_any(small)) {
    for (int j = 0; j < SHIFT; j++) top = top * (x + (double)j) + bottom, bottom *= x + (double)j;
    steps = cc_where(small, top / bottom), x += cc_where(small, CC_V((double)SHIFT));
  }
  const cc_v inverse = 1.0 / x, square = inverse * inverse;
  return cc_vlog(x) - 0.5 * inverse - square * cc_polynomial(square, series, CC_COUNT_OF(series)) - steps;
}

/* Central differences of the fourth order, for what has no slope in closed form. It is 0 at the edge of a domain. */
cc_v cc_slope_by_differences(cc_v (*function)(const cc_instruction *, const cc_v *), const cc_instruction *in,
                             const cc_v *x, int which, cc_v step) {
  static const double places[] = {-2, -1, 1, 2}, weights[] = {1, -8, 8, -1};
  cc_v moved[3] = {x[0], x[1], x[2]}, sum = {0};
  for (int n = 0; n < 4; n++) moved[which] = x[which] + places[n] * step, sum += weights[n] * function(in, moved);
  sum /= 12.0 * step;
  return cc_where(cc_abs(sum) < CC_INFINITY, sum);
}
