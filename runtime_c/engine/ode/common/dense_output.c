/* The state inside the step that was just tried. Every solver gives its polynomial in one form:
 * state + x (d0 + (1 - x) (d1 + x (d2 + (1 - x) (d3 + ...)))), where x is the fraction of the step. */
#include "state.h"

void cc_interpolate(cc_ode *ode, double step, double fraction, cc_v *state) {
  if (!ode->dense_terms) ode->solver->make_dense(ode, step);
  const int64_t size = ode->unknowns * ode->stride;
  for (int64_t j = 0; j < size; j++) {
    cc_v sum = {0};
    for (int n = ode->dense_terms - 1; n >= 0; n--)
      sum = (sum + ode->dense[n * size + j]) * (n % 2 ? 1 - fraction : fraction);
    state[j] = ode->state[j] + sum;
  }
}
