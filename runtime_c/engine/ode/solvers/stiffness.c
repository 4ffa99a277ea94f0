/* Changes to the implicit solver when stability holds the explicit steps back, and back when it no longer pays. */
#include "solvers.h"

enum { STEPS_BETWEEN_TESTS = 4, TRIAL_STEPS = 8 };
#define STABLE_REACH \
  3.0 /* the step times the fastest rate, at which the explicit solver still meets a tight tolerance */

/* Of an implicit step, in explicit steps. */
static double implicit_cost(const cc_ode *ode, const cc_matrix *matrix) {
  const double size = (double)matrix->size, entries = (double)matrix->starts[matrix->size];
  const double slopes = size + (double)ode->equations->operations;
  return (10 * (slopes + 8 * size + 2 * entries) + 2 * (double)matrix->colours * slopes + 2 * matrix->operations) /
         (12 * (slopes + 6 * size));
}

/* After an accepted step. `longest` is the most that stops and dt would allow. */
void cc_choose_solver(cc_ode *ode, double taken, double longest) {
  if (ode->solver == &cc_rodas5p) {
    const double reach = ode->solver->stiffness(ode, fmin(ode->step, longest));
    ode->suspicion = reach < STABLE_REACH * implicit_cost(ode, ode->matrix) ? ode->suspicion + 1 : 0;
    if (ode->suspicion < TRIAL_STEPS) return;
    ode->solver = &cc_dop853, ode->suspicion = 0, ode->patience *= ode->patience < 1 << 20 ? 2 : 1;
    ode->step = fmin(ode->step, STABLE_REACH / ode->spectral_bound);
    return;
  }
  if (3 * taken > longest || ++ode->suspicion % STEPS_BETWEEN_TESTS) return;
  if (!(ode->solver->stiffness(ode, taken) > STABLE_REACH / 2))
    ode->suspicion = ode->suspicion / (2 * STEPS_BETWEEN_TESTS) * STEPS_BETWEEN_TESTS;
  /* A large matrix is planned only once the explicit steps have cost about as much. */
  if (ode->suspicion < ode->patience + ode->equations->coupled / 8) return;
  ode->suspicion = 0;
  const cc_matrix *matrix = cc_choose_matrix(ode);
  if (matrix && 2 * implicit_cost(ode, matrix) * taken < longest) ode->solver = &cc_rodas5p;
}
