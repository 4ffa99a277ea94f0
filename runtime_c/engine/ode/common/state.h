/* The state of the integration, which all files of ode/ share.
 *
 * The unknowns are the compartments, variables and accumulators, which control the step, then the survivals of fixed
 * stays, and then any counters of flows, which have no say in it. An array holds a row for each, like a block, and all
 * its lanes share their steps.
 *
 * The slopes are smooth during a step. Whatever jumps with the state is a switch, whose mode is frozen until a
 * crossing is found. Whatever jumps with time alone ends a segment. */
#pragma once
#include "../../block/internal.h"

enum { CC_MOST_STAGES = 16, CC_DENSE_TERMS = 7, CC_SAMPLES = 4, CC_MOST_SURFACES = 1024 };

#define CC_EACH_VALUE(j, ode, rows) for (int64_t j = 0, values_ = (rows) * (ode)->stride; j < values_; j++)
#define CC_EACH_LIVE_LANE(lane, ode) \
  for (int lane = 0; lane < (ode)->block->count; lane++) \
    if ((ode)->alive[lane / CC_LANES][lane % CC_LANES])
#define CC_CELL(ode, array, row, lane) (((double *)((array) + (row) * (ode)->stride))[lane])
#define CC_NO_INFLOW 1e-150

/* Switches that one lane's state slides along. Their modes are a mixture of two sides, in Filippov's sense. */
typedef struct {
  int64_t leader;         /* the switch that stands for them all */
  int order;              /* the first derivative of its gap that the mixture decides; 0 for no surface */
  double sense, target;   /* the sign of the far side, and where the gap is held */
  double since, accepted; /* the origin of time for damping, and the far side's weight after the last step */
} cc_surface;

/* A sparse matrix with room for its factors. Row u has the entries of L, the diagonal, and then those of U. */
typedef struct {
  int64_t size, colours;
  int64_t *order, *starts, *diagonal, *columns;
  int64_t *colour, *colour_starts, *coloured_entries, *coloured_rows; /* columns of one colour share no row */
  cc_v *jacobian, *factors, *work;
  double operations; /* in one factorisation */
  int tried;
} cc_matrix;

typedef struct cc_solver cc_solver;
typedef struct cc_delayed cc_delayed; /* see delays/records.h */

typedef struct {
  cc_block *block;
  const cc_equations *equations;
  const cc_solver *solver;
  int64_t stride, compartments, controlled, survivals, unknowns, switches;
  int fresh, timed; /* timed: the slopes change with time, or read the past */
  cc_mask *alive;
  double time, step;               /* now, and the step to try next */
  double until, earliest, latest;  /* the segment's end, and the times at which its slopes may be read */
  double smooth_until[CC_BLOCK];   /* by lane: its next switch in time */
  cc_v *shared_copy, *time_values; /* one vector for each shared row; three for each switch in time */

  /* By unknown. */
  cc_v *state, *slopes, *next, *next_slopes; /* at the two ends of the step */
  cc_v *error, *coarse_error, *tolerance;
  cc_v *lower, *least; /* the least value that slopes read; the least absolute tolerance */
  cc_v *stages, *dense, *stage_state, *probe, *shifted, *direction, *time_slopes;
  cc_v *across; /* for lanes across strata, or NULL */
  int dense_terms, went_across;

  /* By compartment. One that is held is empty, and its exits get a share of what they ask for. */
  cc_v *supply, *share, *share_change, *inflow;
  int64_t *held, held_count;
  double most_share;

  /* By switch. */
  cc_v *gaps, *modes, *previous_modes, *far_modes, *surface_of, *slack, *drift_limit, *seen, *flipped_at;
  cc_v *gap_rates, *gap_drift, *gradients;
  cc_v *margins; /* several arrays, by switch and then by compartment */

  cc_surface *surfaces; /* by surface and lane */
  cc_v *weights, *mixture;
  int sliding; /* the surfaces in use */
  double *system;
  int system_size;

  cc_delayed *delayed; /* NULL without fixed delays */
  cc_v *survival;      /* as loaded */
  int lags_by_nothing;

  cc_matrix sparse, full, *matrix;
  int has_jacobian, suspicion, patience;
  double spectral_bound;
  void *memory;
} cc_ode;

struct cc_solver {
  int order;    /* the power of the step that the error estimate grows with */
  double reach; /* in a step of this many dt, every stretch of dt meets a stage */
  /* Fills next and the errors. Returns 0 if it cannot serve these equations. */
  int (*try_step)(cc_ode *, double step);
  void (*make_dense)(cc_ode *, double step);    /* for cc_interpolate, after a step */
  double (*dense_error)(cc_ode *, double step); /* relative to the tolerance; NULL where the step's error covers it */
  double (*stiffness)(cc_ode *, double step);   /* the step times the fastest rate of decay, roughly */
};

CC_INLINE void cc_copy_rows(const cc_ode *ode, cc_v *to, const cc_v *from, int64_t rows) {
  memcpy(to, from, (size_t)(rows * ode->stride) * sizeof(cc_v));
}
CC_INLINE void cc_fill_rows(const cc_ode *ode, cc_v *to, double value, int64_t rows) {
  CC_EACH_VALUE(j, ode, rows) to[j] = CC_V(value);
}
CC_INLINE cc_v *cc_tangent_row(const cc_ode *ode, int64_t row) {
  return cc_row(ode->block, ode->equations->tangent_row + row);
}
CC_INLINE cc_surface *cc_surface_at(const cc_ode *ode, int p, int lane) {
  return ode->surfaces + p * ode->stride * CC_LANES + lane;
}
/* Switches closer than this are one. */
CC_INLINE double cc_resolution(const cc_ode *ode, double time) {
  return 0x1p-47 * (fabs(time) + fabs(ode->block->job->schedule.times[0]) + ode->block->job->dt);
}
CC_INLINE double cc_next_knot(const cc_covariate *covariate, double time) {
  int64_t low = 0, high = covariate->knots;
  while (low < high) {
    const int64_t middle = (low + high) / 2;
    if (covariate->times[middle] > time)
      high = middle;
    else
      low = middle + 1;
  }
  return low < covariate->knots ? covariate->times[low] : CC_INFINITY;
}
CC_INLINE double cc_within_segment(const cc_ode *ode, double time) {
  return time < ode->earliest ? ode->earliest : time > ode->latest ? ode->latest : time;
}
CC_INLINE double cc_shortest_delay(const cc_ode *ode) {
  return ode->delayed && ode->block->job->history->delay_count ? ode->block->job->history->delays[0] : CC_INFINITY;
}
/* Where slopes read vector j of a state. */
CC_INLINE cc_v *cc_loaded(const cc_ode *ode, int64_t j) {
  return CC_RARELY(ode->survivals) && j >= ode->controlled ? ode->survival + (j - ode->controlled) : ode->block->x + j;
}
/* Puts a state where the generated code reads it. */
CC_INLINE void cc_load_state(cc_ode *ode, const cc_v *state) {
  cc_v *x = ode->block->x;
  const cc_v *lower = ode->lower;
  CC_EACH_VALUE(j, ode, ode->controlled) x[j] = cc_larger(lower[j], state[j]);
  if (CC_RARELY(ode->survivals)) cc_copy_rows(ode, ode->survival, state + ode->controlled, ode->survivals);
}
/* The value of a gap at which a switch's mode changes between two neighbouring ones. */
CC_INLINE double cc_boundary(int64_t kind, double a, double b) {
  return kind <= CC_KINK ? 0 : fmax(a, b) - (kind == CC_CEIL ? 1 : kind == CC_ROUND ? 0.5 : 0);
}

/* dense_output.c */
void cc_interpolate(cc_ode *ode, double step, double fraction, cc_v *state);
