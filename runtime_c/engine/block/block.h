/* A block of particles, and what the generated code and the engine ask of each other. */
#pragma once
#include "../../distributions/distributions.h"

/* One vector of particles, as generated code sees it. */
typedef struct {
  cc_v *x, *p; /* its place in the first row, and in the first shared row */
  ptrdiff_t stride, shared_stride;
  int left, shared_step; /* the vectors still to visit; 0 where all particles use one vector of shared rows */
  const double *matrices;
  const int64_t *picks;
  cc_v *arguments;
} cc_frame;

typedef struct {
  const cc_job *job;
  const cc_wiring *wiring;
  cc_outcome *outcome;
  cc_v *x, *p;
  ptrdiff_t stride, shared_stride;
  int count, vectors, shared_vectors, failed;
  int64_t first;     /* the number of the first particle */
  double time, step; /* now, and the length of the step that begins now */
  double held_time;  /* at which step covariates are read */
  double events_done;
  const cc_data *data; /* what is being scored, */
  int64_t first_datum; /* and where its row begins */
  double *terms;       /* where each datum's log density goes, as in cc_likelihood, or NULL */
  int64_t terms_apart; /* from lane to lane */
  int64_t redrawn;     /* the first row of the random quantity that is being drawn again, or -1 */
  int64_t given_at;    /* the place of its first entry among the given values */
  cc_rng rng;
  uint64_t first_key, key; /* see pairing.h */
  int64_t moment;
  cc_v *work;                   /* the method's work rows */
  void *method_memory;          /* and its further bytes */
  cc_v *event_rows;             /* one for each compartment and variable */
  cc_v *logliks;                /* a row for each unit */
  cc_v *unclipped;              /* the accumulators, while observations read them as at least 0 */
  cc_v *history, *history_work; /* see cc_history */
  int64_t tick, knot;           /* the last point of its grid and the last knot that have been reached */
  int64_t *due;                 /* by event: see events.c */
  cc_v *faulted;                /* by particle: 1 after a fault that was forgiven */
  void *memory;
} cc_block;

typedef struct cc_batch cc_batch;

/* The generated functions; one with nothing to do is NULL. For gillespie a model without strata, triggers or timed
 * rates has direct_method, and any other has evaluate. */
typedef struct {
  void (*constants)(cc_block *); /* what follows from the parameters alone */
  void (*of_time)(cc_block *);   /* and from time as well */
  void (*definitions)(cc_block *);
  void (*rinit)(cc_block *);
  void (*redraw)(cc_block *); /* one random quantity, into its slope rows */
  void (*noise)(cc_block *);
  void (*step)(cc_block *);
  void (*skeleton)(cc_block *); /* rates and derivatives */
  void (*conditions)(cc_block *);
  void (*amounts)(cc_block *);
  void (*rmeasure)(cc_block *);
  void (*dmeasure)(cc_block *);
  void (*direct_method)(cc_frame, cc_batch *);
  void (*evaluate)(const cc_frame *, int64_t formula, int64_t entry);
  void (*cc_bound)(const cc_frame *, int64_t formula, int64_t entry); /* the same with the counts as ranges */
  /* For ode. A model with strata has no balance, and one without has no flows_across. */
  void (*flows)(cc_block *);         /* gaps, rates, flows and derivatives, from the state and the modes */
  void (*tangents)(cc_block *);      /* their tangents, from those of the state */
  void (*time_switches)(cc_block *); /* the range of each, in the first rows */
  void (*balance)(const cc_v *rows, cc_v *slopes, ptrdiff_t stride);
  void (*flows_across)(cc_block *, double *rows);
} cc_model;

extern const cc_model cc_generated;

CC_INLINE cc_v *cc_row(const cc_block *block, int64_t row) { return block->x + row * block->stride; }
CC_INLINE cc_v *cc_shared_row(const cc_block *block, int64_t row) { return block->p + row * block->shared_stride; }

CC_INLINE cc_frame cc_frame_of(const cc_block *block, int vectors) {
  return (cc_frame){block->x,
                    block->p,
                    block->stride,
                    block->shared_stride,
                    vectors,
                    block->shared_vectors > 1,
                    block->job->matrices,
                    block->wiring->picks,
                    cc_row(block, block->wiring->argument_row)};
}

/* A distribution whose arguments are in the argument rows. */
typedef struct {
  const cc_distribution *distribution;
  int inflated, floored;
} cc_law;

void cc_draw(cc_block *block, cc_law law, cc_v *out);
void cc_draw_initial(cc_block *block, cc_law law, cc_v *out);
void cc_draw_random(cc_block *block, cc_law law, cc_v *own);
void cc_draw_noise(cc_block *block, cc_law law, cc_v *out);
void cc_score(cc_block *block, cc_law law, const cc_v *observation);
void cc_from_data(cc_block *block, cc_v *observation);
void cc_gamma_noise(cc_block *block, cc_v *out);
void cc_brownian_noise(cc_block *block, cc_v *out);

void cc_spread_over_stages(cc_block *block, int64_t first_row, int64_t rows, int64_t stages);
void cc_accumulate(cc_block *block);
