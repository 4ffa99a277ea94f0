/* Rodas5P, Steinebach's Rosenbrock method of order 5 for stiff equations, with dense output of order 4.
 * The coefficients are those of OrdinaryDiffEq.jl.
 *
 * Stage s solves (1 / (gamma h) - J) k[s] = f(t + node h, y + sum a k) + sum c k / h + d h df/dt. Accumulators that
 * nothing reads, and counters, stay out of the matrix and follow afterwards. */
#include "solvers.h"

enum { RODAS_STAGES = 8 };

#define RODAS_GAMMA 0.21193756319429014
#define RODAS_ROW -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946

static const double rodas_nodes[RODAS_STAGES] = {
    0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1};
static const double rodas_d[RODAS_STAGES] = {RODAS_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
                                             2.325825639765069};
static const double rodas_a[RODAS_STAGES + 1][RODAS_STAGES] = {
    {0},
    {3},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {RODAS_ROW},
    {RODAS_ROW, 1},
    {RODAS_ROW, 1, 1},
    {RODAS_ROW, 1, 1, 1}};
static const double rodas_c[RODAS_STAGES][RODAS_STAGES] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627}};
static const double rodas_dense_weights[3][RODAS_STAGES] = {
    {25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493},
    {-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372},
    {11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722}};

CC_INLINE cc_v rodas_sum(const double *weights, int count, const cc_v *stages, int64_t size) {
  cc_v sum = {0};
  CC_UNROLLED
  for (int k = 0; k < count; k++) sum += weights[k] * stages[k * size];
  return sum;
}

/* By a difference of second order that stays inside the step. */
static void find_time_slopes(cc_ode *ode, double step) {
  const double now = cc_within_segment(ode, ode->time), shift = (cc_within_segment(ode, now + 2e-4 * step) - now) / 2;
  cc_v *further = ode->coarse_error;
  cc_load_state(ode, ode->state);
  cc_slopes(ode, now + shift, ode->time_slopes), cc_slopes(ode, now + 2 * shift, further);
  const double factor = shift > cc_resolution(ode, now) ? 0.5 / shift : 0;
  CC_EACH_VALUE(j, ode, ode->unknowns)
    ode->time_slopes[j] = factor * (4.0 * (ode->time_slopes[j] - ode->slopes[j]) - (further[j] - ode->slopes[j]));
}

static void follow_with_quadratures(cc_ode *ode, double step, int64_t coupled) {
  const int64_t size = ode->unknowns * ode->stride;
  cc_linearise(ode);
  for (int stage = 0; stage < RODAS_STAGES; stage++) {
    cc_v *k = ode->stages + stage * size;
    cc_derivative_along(ode, k, step, ode->error);
    for (int64_t j = coupled; j < size; j++) {
      cc_v sum = k[j] + ode->error[j] + rodas_d[stage] * step * ode->time_slopes[j];
      for (int before = 0; before < stage; before++)
        sum += rodas_c[stage][before] / step * ode->stages[before * size + j];
      k[j] = RODAS_GAMMA * step * sum;
    }
  }
}

static int rodas_step(cc_ode *ode, double step) {
  if (!ode->has_jacobian) {
    if (!cc_choose_matrix(ode)) return 0;
    cc_find_jacobian(ode, step);
  }
  if (ode->timed || ode->sliding)
    find_time_slopes(ode, step);
  else
    cc_fill_rows(ode, ode->time_slopes, 0, ode->unknowns);
  const int64_t size = ode->unknowns * ode->stride, coupled = ode->matrix->size * ode->stride;
  const double inverse = 1 / step;
  /* Cutting a stage off at 0 costs stability, so it is done only where a rate could fail below 0. */
  const int clips = !ode->equations->rational || ode->held_count;
  cc_v *stages = ode->stages, *x = ode->block->x;
  const int64_t in_rows = ode->survivals ? ode->controlled : coupled;
  const cc_v *state = ode->state, *time_slopes = ode->time_slopes, *lower = ode->lower;
  cc_factorise(ode->matrix, ode->stride, inverse / RODAS_GAMMA);
  cc_copy_rows(ode, stages, ode->slopes, ode->unknowns);
  CC_UNROLLED
  for (int stage = 0; stage < RODAS_STAGES; stage++) {
    cc_v *k = stages + stage * size;
    for (int64_t j = 0; stage && j < in_rows; j++) {
      const cc_v value = state[j] + rodas_sum(rodas_a[stage], stage, stages + j, size);
      x[j] = clips ? cc_larger(lower[j], value) : value;
    }
    for (int64_t j = in_rows; stage && j < coupled; j++)
      ode->survival[j - in_rows] = state[j] + rodas_sum(rodas_a[stage], stage, stages + j, size);
    if (stage) cc_slopes(ode, ode->time + rodas_nodes[stage] * step, k);
    for (int64_t j = 0; j < coupled; j++)
      k[j] += inverse * rodas_sum(rodas_c[stage], stage, stages + j, size) + rodas_d[stage] * step * time_slopes[j];
    cc_solve(ode->matrix, ode->stride, k);
  }
  if (coupled < size) follow_with_quadratures(ode, step, coupled);
  for (int64_t j = 0; j < size; j++) {
    ode->next[j] = state[j] + rodas_sum(rodas_a[RODAS_STAGES], RODAS_STAGES, stages + j, size);
    ode->error[j] = stages[(RODAS_STAGES - 1) * size + j], ode->coarse_error[j] = CC_V(0.0);
  }
  return 1;
}

static void rodas_dense(cc_ode *ode, double step) {
  const int64_t size = ode->unknowns * ode->stride;
  (void)step;
  for (int64_t j = 0; j < size; j++) {
    const cc_v last = rodas_sum(rodas_dense_weights[2], RODAS_STAGES, ode->stages + j, size);
    ode->dense[j] = ode->next[j] - ode->state[j];
    ode->dense[size + j] = rodas_sum(rodas_dense_weights[0], RODAS_STAGES, ode->stages + j, size);
    ode->dense[2 * size + j] = rodas_sum(rodas_dense_weights[1], RODAS_STAGES, ode->stages + j, size) + last;
    ode->dense[3 * size + j] = -last;
  }
  ode->dense_terms = 4;
}

/* A step can land on a slow manifold without following it. So the defect in its middle is damped as an error would be.
 * Leaves the block at the end of the step. */
static double rodas_dense_error(cc_ode *ode, double step) {
  const int64_t size = ode->unknowns * ode->stride, coupled = ode->matrix->size * ode->stride;
  cc_v *defect = ode->time_slopes, worst = {0};
  cc_interpolate(ode, step, 0.5, ode->stage_state), cc_load_state(ode, ode->stage_state);
  cc_slopes(ode, ode->time + step / 2, defect);
  for (int64_t j = 0; j < coupled; j++) defect[j] -= (ode->dense[j] + 0.25 * ode->dense[2 * size + j]) / step;
  cc_solve(ode->matrix, ode->stride, defect);
  for (int64_t j = 0; j < coupled && j < ode->controlled * ode->stride; j++) {
    const cc_v error = cc_abs(defect[j]) / (ode->tolerance[j] + ode->block->job->atol);
    worst = cc_larger(worst, cc_where(ode->alive[j % ode->stride] & (error == error), error));
  }
  cc_load_state(ode, ode->next), cc_slopes(ode, ode->time + step, defect);
  double largest = 0;
  for (int lane = 0; lane < CC_LANES; lane++) largest = fmax(largest, worst[lane]);
  return largest;
}

static double rodas_stiffness(cc_ode *ode, double step) { return step * ode->spectral_bound; }

const cc_solver cc_rodas5p = {.order = 5,
                              .reach = 2,
                              .try_step = rodas_step,
                              .make_dense = rodas_dense,
                              .dense_error = rodas_dense_error,
                              .stiffness = rodas_stiffness};
