/* What Python and the runtime share. cffi reads this file too, so it holds declarations only.
 *
 * A block of particles keeps one row for each quantity. Rows that all particles usually share (time, parameters,
 * covariates, and what follows from them alone) are kept apart and called shared rows.
 */
#pragma once
#include <stdint.h>

#if defined(_WIN32)
#define CC_EXPORT __declspec(dllexport)
#else
#define CC_EXPORT __attribute__((visibility("default")))
#endif

typedef struct cc_method cc_method; /* see engine/block/method.h */

enum { CC_TIME_ROW, CC_DT_ROW, CC_WHOLE_ROW, CC_PARAMETER_ROW };
enum { CC_FRACTION, CC_COUNT, CC_SET };
enum { CC_SHARES_DELAY, CC_GAMMA_DELAY, CC_LOGNORMAL_DELAY };
enum { CC_NO_SPLINE, CC_OPEN_SPLINE, CC_PERIODIC_SPLINE };
enum { CC_BLOCK = 256, CC_ARGUMENTS = 5 };

/* With each, what `index` and `detail` of cc_outcome hold. */
enum {
  CC_NO_FAULT,
  CC_BAD_RATE,         /* transition */
  CC_STEP_TOO_LONG,    /* compartment row */
  CC_BAD_INITIAL,      /* row */
  CC_BAD_ARGUMENT,     /* the row being drawn or scored; which argument */
  CC_INFINITE_DENSITY, /* the observation's row; whether its value is censored */
  CC_EXPLOSION,        /* row */
  CC_BAD_AMOUNT,       /* effect */
  CC_SET_TWICE,        /* effect; the other effect */
  CC_TOO_MANY_EVENTS,  /* the fastest transition */
  CC_SOLVER_STALLED,   /* the row with the largest error */
  CC_BAD_DELAY,        /* the accumulator's row; which argument, or -1 for the sum of the shares */
  CC_STAY_TOO_SHORT,   /* the transition that ends it */
  CC_HISTORY_FULL,
  CC_NO_MEMORY
};

/* Compressed sparse rows: row i holds columns[starts[i]] up to columns[starts[i + 1] - 1]. */
typedef struct {
  const int64_t *starts, *columns;
  const double *values;
} cc_sparse;

/* One thing that an event does. A row is -1 where there is none; a staged compartment's rows are consecutive. */
typedef struct {
  int64_t event, action, source, source_stages, target, target_stages, keeps_stage;
} cc_effect;

/* A model's sizes and wiring. The first rows are the state: compartments, variables, accumulators, triggers.
 * Noise comes next, and then lags. A signed row is a row, or -1 - a shared row. */
typedef struct {
  int64_t rows, shared_rows, parameters;
  int64_t compartments, variables, accumulators, triggers, states;
  int64_t transitions, rate_row, count_row, slope_row, condition_row, amount_row, argument_row;
  int64_t observations, observation_row, inputs, input_row, loglik_row;
  int64_t noises, lags, signed_accumulators;
  int64_t randoms;               /* the first variables */
  int64_t integrals;             /* the first accumulators; their slope rows follow the variables' */
  const int64_t *integrand_rows; /* by integral: its signed row, where gillespie can add it up event by event */
  int64_t timed;                 /* whether a rate, a derivative or a condition changes with time between stops */
  const int64_t *picks;          /* the positions that guards pick */
  const int64_t *heads;          /* by transition: the row that its rate is per head of, or -1 */
  const int64_t *exit_of;        /* by transition: the compartment that it is an exit of, or -1 */
  cc_sparse exits;               /* by compartment: its exits */
  cc_sparse takes;               /* by transition: the compartments that must not be empty */
  cc_sparse changes;             /* by transition: its net change to each compartment */
  cc_sparse changed_by;          /* the same, by compartment */
  cc_sparse tallies;             /* by transition: what it adds to each accumulator */
  const int64_t *contested;      /* by compartment: whether anything but its exits takes from it */
  int64_t events, effect_count;
  const int64_t *trigger_events; /* by trigger: its event */
  const cc_effect *effects;
  cc_sparse event_tallies; /* by effect: what it adds to each accumulator */
  cc_sparse moves;         /* by a compartment's first row: the effects that take from it */
} cc_wiring;

/* What depends on what, for gillespie. Nodes are definitions, then transitions, then triggers; each comes after
 * those it reads. */
typedef struct {
  int64_t nodes, first_transition, first_trigger;
  const int64_t *formula, *entry;        /* by node: what to pass to the model's evaluate */
  const int64_t *row;                    /* by node: its row, or -1 - its shared row */
  cc_sparse state_readers, node_readers; /* the nodes that read a state's row, or a node */
  cc_sparse timed_inputs;                /* by node: the nodes that it reads and that change with time */
  cc_sparse inputs;                      /* by node: all the nodes that it reads, and -1 - each compartment */
  const int64_t *exact;                  /* by compartment: whether its count must never be a range */
} cc_graph;

/* The kinds of switch. Beyond CC_MOST_LEVELS a rounding is not frozen. */
enum { CC_SIGN, CC_KINK, CC_FLOOR, CC_CEIL, CC_ROUND, CC_MOST_LEVELS = 32768 };
/* A compartment with an exit whose rate per head may have no bound; and one with an exit at a fixed total. */
enum { CC_MAY_RUN_EMPTY = 1, CC_RUNS_EMPTY };

/* The differential equations, for ode. Their rows follow the block's and those of the counters. */
typedef struct {
  int64_t rows, gap_row, mode_row, tangent_row;
  int64_t switches, time_switches;
  int64_t read;       /* the first unknowns, which are all that slopes read */
  int64_t coupled;    /* the same, with all compartments and variables */
  int64_t operations; /* in finding the slopes, roughly */
  int64_t rational;   /* whether the state enters by sums, products and ratios alone */
  int64_t timed_gaps, parameters_set_times;
  int64_t may_drain;             /* the largest of drains */
  const int64_t *drains, *kinds; /* by compartment; by switch */
  cc_sparse terms;               /* by unknown: the rows that its slope adds up */
  cc_sparse readers; /* by row: those computed from it, with slopes after the block's rows; NULL if too many */
} cc_equations;

typedef struct {
  int64_t row, size, knots, stepped;
  int64_t knot_row; /* the shared row of the first knot, where values is NULL */
  const double *times, *values;
  int64_t spline, degree;
  double start, spacing; /* of a spline's knots */
} cc_covariate;

/* The stops of a run. Reaching a stop brings its redraws, its events and then its output; leaving it brings its
 * resets. */
typedef struct {
  int64_t stops;
  int64_t resumes;  /* the first stop's triggers have been tested already */
  double tolerance; /* times closer than this are one */
  double grain;     /* a time that is a whole number of 1 / grain but for rounding is read as just that */
  const double *times;
  const int64_t *steps;   /* from the stop before */
  const int64_t *outputs; /* the output's number, or -1 */
  cc_sparse events;
  cc_sparse resets, redraws; /* columns are first rows, values the numbers of rows */
} cc_schedule;

/* One entry of a lag. `source` and `before` are signed rows; `first` and `length` place its ring in the history. */
typedef struct {
  int64_t row, source, has_before, before, first, length;
} cc_lag;

/* One stratum of a compartment that has a fixed stay. `exit` is the transition that ends it, or -1. */
typedef struct {
  int64_t row, exit, first, length;
} cc_queue;

/* Individuals whom one event of a transition takes from a queue and puts in one; either may be -1. Those who go from
 * queue to queue keep their time of arrival. */
typedef struct {
  int64_t transition, from, to, count;
} cc_passage;

/* One entry of an accumulator with a reporting delay. Argument k is in the shared row argument + k * stride. */
typedef struct {
  int64_t row, undelayed, kind, argument, stride, arguments, table;
} cc_report;

/* The past that a particle carries for its delays, in rows of their own: rings over the grid of steps, then the
 * reports that are pending, then rows whose number Python doubles after CC_HISTORY_FULL. */
typedef struct {
  int64_t ring_rows, fixed_rows, rows;
  int64_t capacity;     /* the individuals in one queue, or the solver's steps, that the last rows have room for */
  const double *grid;   /* the ends of steps, from some before the run to one after it; NULL if nothing needs them */
  const int64_t *ticks; /* by stop: its place in the grid */
  double start;         /* the model's, which a run that carries on has left behind */
  int64_t lag_count, queue_count, longest_ring, keeps_clocks;
  const cc_lag *lags;
  const cc_queue *queues;
  const double *lag_delays, *queue_delays;
  const int64_t *queue_of;       /* by compartment: its queue, or -1 */
  const int64_t *passage_starts; /* by transition */
  const cc_passage *passages;
  int64_t delay_count, group_count; /* these and the next two are for ode */
  const double *delays;             /* the distinct ones above 0, in order */
  cc_sparse groups;                 /* queues that have other exits, with those between which flows move members */
  int64_t report_count, report_tables, knot_count;
  const cc_report *reports;
  const double *knots;    /* the times at which delayed reports can be read */
  const int64_t *knot_of; /* by stop */
  const int64_t *pending; /* by knot: for how many of the next knots reports can be pending */
} cc_history;

typedef struct {
  const cc_wiring *wiring;
  const cc_history *history; /* NULL without delays */
  const cc_graph *graph;
  const cc_equations *equations;
  cc_schedule schedule;
  const cc_method *method;
  int64_t whole, stochastic; /* whether the method keeps whole numbers, and whether it draws */
  int64_t random;            /* whether anything but observations is drawn */
  int64_t given;             /* the values of random quantities that follow each set's parameters, in place of draws */
  double dt, rtol, atol, max_events;
  uint64_t seed;
  int64_t particles, lanes; /* in all, and in one block */
  int64_t per_set;          /* particles for each set of parameters */
  const double *parameters; /* (sets, parameter rows + given) */
  const double *matrices;   /* large parameters, which all particles share */
  int64_t covariate_count;
  const cc_covariate *covariates;
  int64_t units;          /* each has a log likelihood of its own; 1 unless filtering by unit */
  const int64_t *unit_of; /* by observation; NULL with one unit */
  int64_t counts_flows;   /* keeps a counting process for each transition, in rows after all others */
  int64_t forgiving;      /* a fault gives its particle no weight, and the run goes on */
  int64_t paired;         /* see engine/block/pairing.h */
  int64_t *cancelled;     /* set from another thread to end the run */
} cc_job;

/* What one thread has to report. */
typedef struct {
  int64_t cutbacks, forgiven, stops_done;
  int64_t fault, index, detail, particle;
  double time, step, value;
  double *rows; /* receives the faulty particle's rows, then its shared rows */
} cc_outcome;

typedef struct {
  int64_t row, rows, shared;
  double *values; /* (outputs, rows, particles of this simulation) */
} cc_record;

/* The data, with a row for each output, and after those a row for each further replicate. */
typedef struct {
  const double *values;          /* by observation: NaN where missing or censored. NULL if nothing is scored */
  const double *at_most, *above; /* by observation: a censored value's bound, or NaN. NULL if none is censored */
  const double *inputs;          /* by input: NaN where missing. NULL if all are */
  const int64_t *further;        /* an output's further rows go from [output] up to [output + 1]. NULL if none has any */
} cc_data;

typedef struct {
  int64_t first, count; /* the particles to run; first begins a block */
  int64_t next_block, failed;
  const double *from;        /* (states and history, count) to carry on from, or NULL to start with rinit */
  double *to;                /* the same for the last state, or NULL */
  const double *paths;       /* (outputs, states + noises + lags, count) to take in place of running, or NULL */
  int64_t derives, observes; /* whether outputs need definitions, and observations */
  cc_data data;              /* its values are scored into loglik_row */
  int64_t record_count;
  const cc_record *records;
} cc_simulation;

/* A parameter that iterated filtering perturbs, on the scale that its range gives it. */
typedef struct {
  int64_t row, initial_only;
  double low, high, sd;
} cc_estimated;

typedef struct cc_genealogy cc_genealogy; /* see engine/run/genealogy.h */

/* Each unit is weighed and resampled on its own. */
typedef struct {
  int64_t blocks, done, until; /* observation times filtered so far, and to filter before returning */
  const int64_t *stops;        /* by observation time: its stop */
  cc_data data;
  cc_sparse unit_rows; /* by unit: its rows of the population, in order */
  int64_t estimated_count;
  const cc_estimated *estimated;
  const double *cooling; /* by observation time: the factor on each sd */
  double *population[2]; /* (states + history + estimated, particles); [1] brings in the first swarm */
  double *weights[2];    /* (units, particles): running totals within each block */
  double *summaries;     /* (units, blocks, 3) */
  double *sums;          /* (blocks, states + estimated), for the means */
  double *shares;        /* (units, blocks + 1, 2): the offspring before a block, and per unit of its weight */
  int64_t *resamples;    /* (units): whether any particle had weight at the last time */
  int64_t *started;      /* (blocks): how many observation times each has been started on */
  int64_t finished, failed;
  double *cond_loglik, *ess; /* (times, units) */
  double *means;             /* (times, states + estimated), or NULL */
  cc_genealogy *genealogies; /* by unit, or NULL */
} cc_filter;

/* The likelihoods of many sets of parameters, which differ from the job's one set in `unknowns` rows. */
typedef struct {
  int64_t unknowns, times, sets, next_set;
  const int64_t *rows; /* among the parameters and the given values */
  const double *lows, *highs;
  const int64_t *stops;
  cc_data data;
  cc_sparse unit_rows, path_rows; /* by unit */
  const double *values;           /* (sets, unknowns) */
  const uint64_t *seeds;          /* (sets), for a stochastic method */
  double least;                   /* the least log likelihood that one time can have */
  double *logliks;                /* (sets, units); NaN where a fault ended the run */
  int64_t *forgiven;              /* (sets): the particles that met a fault, and so got no weight */
  double *terms;                  /* (sets, data_size), or NULL: each datum's log density, where nothing is drawn. */
  int64_t data_size;              /* The sets must then all be in range, and fill whole blocks */
  int64_t picks;                  /* paths to draw from each filter. The rest is for those */
  double *paths;                  /* (sets, picks, times, states + noises + lags) */
  double *ends;                   /* (sets, picks, states + history) */
  int64_t *roots;                 /* (sets, picks, units): equal for paths that begin as one */
} cc_likelihood;

/* The operations of a tape, which compartc/adjoint/tape.py writes. From CC_TAPE_LAWS on there are three for each
 * distribution of observations: its log density, and its log tails up to and above the instruction's constant. */
enum {
  CC_TAPE_NOTHING,
  CC_TAPE_ADD,
  CC_TAPE_MULTIPLY,
  CC_TAPE_PER_HEAD, /* a product, in which an empty second operand makes 0 of any first */
  CC_TAPE_DIVIDE,
  CC_TAPE_SELECT,
  CC_TAPE_DOT,     /* the sum of the terms from its first operand up to its second */
  CC_TAPE_ADVANCE, /* its operands are a segment, the number of slots that follow for the last state and the samples,
                    * and a system. Those slots have no operation, but the same operands */
  CC_TAPE_MIN,
  CC_TAPE_LESS,
  CC_TAPE_EQUAL,
  CC_TAPE_FLOOR, /* these two take the constant for their slope */
  CC_TAPE_ROUND,
  CC_TAPE_EXP,
  CC_TAPE_EXPM1,
  CC_TAPE_LOG,
  CC_TAPE_LOG1P,
  CC_TAPE_SQRT,
  CC_TAPE_SIN,
  CC_TAPE_COS,
  CC_TAPE_TANH,
  CC_TAPE_POWER,
  CC_TAPE_LGAMMA,
  CC_TAPE_LOG_ADD_EXP,
  CC_TAPE_NORMAL_TAIL, /* the log of the mass above z */
  CC_TAPE_GAMMA_TAIL,  /* of shape and x; above x if the constant is 1, and else below */
  CC_TAPE_BETA_TAIL,   /* the same, of two shapes and x */
  CC_TAPE_DEVIANCE,    /* how far a negative binomial's log density of the constant, above 0, is below its highest */
  CC_TAPE_LAWS
};

/* Each operand is a slot times a weight. Slot 0 holds 1, the inputs follow, and then each instruction has a slot. */
typedef struct {
  int64_t operation, operands[3];
  double weights[3], constant;
} cc_instruction;

/* The product of two slots and a weight. Outside CC_TAPE_DOT the second slot is 0. */
typedef struct {
  int64_t first, second;
  double weight;
} cc_term;

typedef struct {
  int64_t slots, inputs, output_count;
  const cc_instruction *instructions; /* by slot */
  const cc_term *terms, *outputs;
} cc_code;

/* Equations that are solved together. The inputs of `slopes` are the time, the fraction of the segment that has passed, the states, and what is held during
 * a segment. Its outputs are the slopes, or in a map the next states, and then the flows, which must not be negative. */
typedef struct {
  cc_code slopes;
  int64_t states, compartments, read; /* the first states are the compartments, and all that `slopes` reads */
  int64_t segments, is_map;
  const double *ends;            /* (segments, 2) */
  const cc_term *segment_inputs; /* (segments, states and what is held), from the slots of `main` */
  /* Within a segment the `watched` states are sampled. From `counted` on, a sample also sets the state back to 0. */
  int64_t watched_count, counted;
  const int64_t *watched, *first_samples; /* the second is by segment, and one more */
  const double *floors, *sample_times;    /* the least value of each that is watched; by sample */
} cc_system;

typedef struct {
  cc_code main;
  int64_t system_count;
  const cc_system *systems;
} cc_tape;

/* The outputs of a tape for many sets of inputs, and with seeds, the gradient of their seeded sum. The first output is
 * NaN for a set whose equations fail, or take more than `most_steps` steps whose length it decides. */
typedef struct {
  int64_t sets, wanted, seeded, differentiated; /* how many of the first outputs, outputs and inputs */
  const double *inputs, *seeds;                 /* (sets, inputs), and (sets, seeded) */
  double *outputs, *gradients;                  /* (sets, wanted), and (sets, differentiated) */
  double rtol, atol, longest_step, most_steps;
  int64_t capacity; /* the steps that `room` can record */
  int64_t steps;    /* becomes the most that a block of sets took; the results are void if they are more than that */
  double *room;
  int64_t *cancelled;
} cc_sweep;

CC_EXPORT int64_t cc_sweep_room(const cc_tape *tape, const cc_sweep *sweep); /* in doubles */
CC_EXPORT void cc_run_sweep(const cc_tape *tape, cc_sweep *sweep);

/* Any number of threads may call these three with one job, each with its own outcome. */
CC_EXPORT void cc_simulate(const cc_job *job, cc_simulation *simulation, cc_outcome *outcome);
CC_EXPORT void cc_run_filter(const cc_job *job, cc_filter *filter, cc_outcome *outcome, int64_t thread,
                             int64_t threads);
CC_EXPORT void cc_evaluate(const cc_job *job, cc_likelihood *likelihood, cc_outcome *outcome);

/* Writes the resampled population, (states + history + estimated, particles). */
CC_EXPORT void cc_resampled(const cc_job *job, const cc_filter *filter, double *out);
