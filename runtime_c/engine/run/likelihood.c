/* The likelihoods of many sets of parameters in one call. Where nothing is random the sets fill the lanes of a
 * block. Otherwise each has a filter, which one thread runs from end to end. */
#include "filter.h"
#include "schedule.h"

static int is_in_range(const cc_likelihood *likelihood, int64_t set) {
  int inside = 1;
  for (int64_t k = 0; k < likelihood->unknowns; k++) {
    const double value = likelihood->values[set * likelihood->unknowns + k];
    inside &= value >= likelihood->lows[k] && value <= likelihood->highs[k] && fabs(value) < CC_INFINITY;
  }
  return inside;
}

static void put_values(const cc_likelihood *likelihood, int64_t set, double *parameters) {
  for (int64_t k = 0; k < likelihood->unknowns; k++)
    parameters[likelihood->rows[k]] = likelihood->values[set * likelihood->unknowns + k];
}

static void set_logliks(const cc_job *job, cc_likelihood *likelihood, int64_t set, double value) {
  for (int64_t unit = 0; unit < job->units; unit++) likelihood->logliks[set * job->units + unit] = value;
}

/* A fault that ends a whole block costs only its sets. A lack of room ends the call. */
static int must_stop(cc_block *block) {
  const int64_t fault = block->outcome->fault;
  if (fault == CC_HISTORY_FULL || fault == CC_NO_MEMORY) return 1;
  block->failed = 0, block->outcome->fault = CC_NO_FAULT;
  return cc_halted(block);
}

static void score_trajectories(cc_block *block, cc_likelihood *likelihood, int64_t first, double *parameters) {
  const cc_job *job = block->job;
  int64_t sets[CC_BLOCK];
  int count = 0;
  for (int64_t set = first; set < first + job->lanes && set < likelihood->sets; set++) {
    const int inside = is_in_range(likelihood, set);
    set_logliks(job, likelihood, set, inside ? 0 : -CC_INFINITY);
    if (inside) sets[count++] = set;
  }
  if (!count) return;
  for (int lane = 0; lane < job->lanes; lane++)
    put_values(likelihood, sets[lane < count ? lane : count - 1], parameters + lane * cc_set_width(job));
  cc_begin(block, 0, 0);
  block->terms = likelihood->terms ? likelihood->terms + first * likelihood->data_size : NULL;
  block->terms_apart = likelihood->data_size;
  cc_load_parameters(block);
  cc_call(cc_generated.constants, block);
  cc_initialise(block);
  for (int64_t time = 0, stop = 0; time < likelihood->times && !cc_halted(block); time++) {
    for (; stop <= likelihood->stops[time]; stop++) cc_reach(block, stop);
    cc_load_inputs(block, &likelihood->data, time);
    cc_measure(block, 0, &likelihood->data, time);
    for (int64_t unit = 0; unit < job->units; unit++)
      for (int lane = 0; lane < count; lane++) {
        const double term = ((double *)(block->logliks + unit * block->stride))[lane];
        likelihood->logliks[sets[lane] * job->units + unit] += term > likelihood->least ? term : likelihood->least;
      }
  }
  for (int lane = 0; lane < count; lane++)
    if (block->failed || ((double *)block->faulted)[lane]) set_logliks(job, likelihood, sets[lane], CC_NAN);
}

static void pick_paths(cc_block *block, const cc_filter *filter, cc_likelihood *likelihood, int64_t set) {
  const cc_job *job = block->job;
  const int64_t last = likelihood->times - 1, columns = cc_path_rows(job->wiring);
  cc_lineage lineage;
  cc_seed(&block->rng, job->seed, 0, 1);
  for (int64_t pick = set * likelihood->picks; pick < (set + 1) * likelihood->picks; pick++)
    for (int64_t unit = 0; unit < job->units; unit++) {
      const double offspring =
          fmin(cc_single_uniform(&block->rng) * (double)job->particles, (double)job->particles - 1);
      cc_find_lineage(job, filter, unit, last, (int64_t)offspring, 1, &lineage);
      const int64_t particle = lineage.ancestors[0];
      likelihood->roots[pick * job->units + unit] =
          cc_trace_path(filter->genealogies + unit, particle, likelihood->times, columns,
                        likelihood->paths + pick * likelihood->times * columns);
      CC_EACH_ENTRY(e, filter->unit_rows, unit) {
        const int64_t row = filter->unit_rows.columns[e];
        likelihood->ends[pick * cc_particle_rows(job) + row] =
            filter->population[last % 2][row * job->particles + particle];
      }
    }
}

static void next_generations(cc_block *block, cc_filter *filter, int restarts) {
  for (int64_t unit = 0; filter->genealogies && unit < block->job->units; unit++)
    if (!cc_next_generation(filter->genealogies + unit, block->job->particles, restarts))
      block->failed = 1, block->outcome->fault = CC_NO_MEMORY;
}

static void filter_set(cc_block *block, cc_filter *filter, cc_likelihood *likelihood, int64_t set) {
  const cc_job *job = block->job;
  const int64_t forgiven = block->outcome->forgiven;
  double *logliks = likelihood->logliks + set * job->units;
  int possible = 1;
  memset(filter->resamples, 0, (size_t)job->units * sizeof *filter->resamples);
  cc_begin(block, 0, 0);
  cc_load_parameters(block);
  cc_call(cc_generated.constants, block);
  next_generations(block, filter, 1);
  for (int64_t time = 0; time < likelihood->times && possible; time++) {
    for (int64_t number = 0; number < filter->blocks && !cc_halted(block); number++)
      cc_filter_block(block, filter, number, time);
    if (cc_halted(block)) break;
    possible = 0;
    for (int64_t unit = 0; unit < job->units; unit++) {
      cc_combine(job, filter, unit, time);
      possible |=
          (logliks[unit] += fmax(filter->cond_loglik[time * job->units + unit], likelihood->least)) > -CC_INFINITY;
    }
    next_generations(block, filter, 0);
  }
  likelihood->forgiven[set] = block->outcome->forgiven - forgiven;
  if (cc_halted(block) || block->failed)
    set_logliks(job, likelihood, set, CC_NAN);
  else if (possible && likelihood->picks)
    pick_paths(block, filter, likelihood, set);
}

static double *take_doubles(double **memory, int64_t count) { return (*memory += count) - count; }

/* Its memory is one piece, which begins at population[0]. */
static cc_filter new_filter(const cc_job *job, const cc_likelihood *likelihood) {
  const int64_t units = job->units, blocks = (job->particles + job->lanes - 1) / job->lanes;
  const int64_t population = cc_particle_rows(job) * job->particles, weights = units * job->particles;
  double *memory =
      calloc((size_t)(2 * (population + weights) + units * (5 * blocks + 3 + 2 * likelihood->times)), sizeof(double));
  cc_filter filter = {
      .blocks = blocks, .stops = likelihood->stops, .data = likelihood->data, .unit_rows = likelihood->unit_rows};
  if (!memory) return filter;
  for (int side = 0; side < 2; side++) {
    filter.population[side] = take_doubles(&memory, population);
    filter.weights[side] = take_doubles(&memory, weights);
  }
  filter.summaries = take_doubles(&memory, 3 * units * blocks);
  filter.shares = take_doubles(&memory, 2 * units * (blocks + 1));
  filter.cond_loglik = take_doubles(&memory, units * likelihood->times);
  filter.ess = take_doubles(&memory, units * likelihood->times);
  filter.resamples = (int64_t *)memory;
  if (likelihood->picks) filter.genealogies = calloc((size_t)units, sizeof(cc_genealogy));
  for (int64_t unit = 0; filter.genealogies && unit < units; unit++) {
    const int64_t *starts = likelihood->path_rows.starts + unit;
    filter.genealogies[unit] =
        (cc_genealogy){.rows = likelihood->path_rows.columns + starts[0], .width = starts[1] - starts[0]};
  }
  return filter;
}

static void filter_sets(cc_block *block, cc_job *job, cc_likelihood *likelihood, double *parameters) {
  cc_filter filter = new_filter(job, likelihood);
  if (!filter.population[0] || (likelihood->picks && !filter.genealogies)) block->outcome->fault = CC_NO_MEMORY;
  for (int64_t set; !must_stop(block) &&
                    (set = __atomic_fetch_add(&likelihood->next_set, 1, __ATOMIC_RELAXED)) < likelihood->sets;) {
    const int inside = is_in_range(likelihood, set);
    set_logliks(job, likelihood, set, inside ? 0 : -CC_INFINITY);
    if (!inside) continue;
    put_values(likelihood, set, parameters);
    job->seed = likelihood->seeds[set];
    filter_set(block, &filter, likelihood, set);
  }
  for (int64_t unit = 0; filter.genealogies && unit < job->units; unit++)
    free(filter.genealogies[unit].parents), free(filter.genealogies[unit].values);
  free(filter.genealogies);
  free(filter.population[0]);
}

void cc_evaluate(const cc_job *prepared, cc_likelihood *likelihood, cc_outcome *outcome) {
  cc_job job = *prepared;
  const int in_lanes = !job.random && !likelihood->picks;
  if (in_lanes)
    job.particles = job.lanes = job.lanes < likelihood->sets ? job.lanes : likelihood->sets, job.per_set = 1;
  if (!in_lanes && !job.random) job.particles = job.lanes = job.per_set = 1;
  const size_t width = (size_t)cc_set_width(&job), copies = in_lanes ? (size_t)job.lanes : 1;
  double *parameters = malloc((copies * width + 1) * sizeof(double));
  cc_block block;
  for (size_t copy = 0; parameters && copy < copies; copy++)
    memcpy(parameters + copy * width, job.parameters, width * sizeof(double));
  job.parameters = parameters;
  if (!parameters) {
    outcome->fault = CC_NO_MEMORY;
  } else if (cc_open(&block, &job, outcome, copies > 1)) {
    for (int64_t first;
         in_lanes && !must_stop(&block) &&
         (first = __atomic_fetch_add(&likelihood->next_set, job.lanes, __ATOMIC_RELAXED)) < likelihood->sets;)
      score_trajectories(&block, likelihood, first, parameters);
    if (!in_lanes) filter_sets(&block, &job, likelihood, parameters);
    cc_close(&block);
  }
  free(parameters);
}
