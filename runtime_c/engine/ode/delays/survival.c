/* Who is still in a queue when the stay ends.
 *
 * All members of a stratum have the same rates. So for a group of strata between which they move, one matrix W says
 * where those who were there at the start of the step are now. It is solved with the state, by W' = M W from the
 * identity. Arrivals are recorded as the inverse of W times their flow, and after the step all records are multiplied
 * by W. */
#include "records.h"

#define LEAST_PIVOT 0.05 /* a step in which more are lost or mixed would cost the inverse its digits */
#define MOST_HAZARD 1e6  /* in a stay, where a fixed total takes from a compartment that is almost empty */

#define LEAST_ARRIVALS 1e-200 /* less would soon be subnormal, and very slow to multiply */

#define EACH_PASSAGE(passage, ode) \
  for (const cc_passage * \
           passage = (ode)->block->job->history->passages, \
          *end_ = passage + (ode)->block->job->history->passage_starts[(ode)->block->wiring->transitions]; \
       passage < end_; passage++)

static int is_held(const cc_ode *ode, int64_t q) {
  return ode->supply[ode->block->job->history->queues[q].row][0] == 0;
}

static int leads_group(const cc_stay *stay) { return stay->size && !stay->place; }

void cc_reset_survival(const cc_ode *ode, cc_v *state) {
  cc_fill_rows(ode, state + ode->controlled, 0, ode->survivals);
  for (int64_t q = 0; q < ode->block->job->history->queue_count; q++) {
    const cc_stay *stay = ode->delayed->stays + q;
    if (stay->size) state[ode->controlled + stay->row + stay->place] = CC_V(1.0);
  }
}

static double hazard(const cc_ode *ode, const cc_passage *passage) {
  const cc_block *block = ode->block;
  const cc_history *history = block->job->history;
  const int64_t k = passage->transition, row = history->queues[passage->from].row;
  const double flow = (double)passage->count * cc_counts(block, k)[0][0], size = block->x[row][0];
  if (is_held(ode, passage->from)) return 0;
  if (block->wiring->heads[k] == row) return size > 1e-200 ? flow / size : cc_rates(block, k)[0][0];
  return flow > 0 ? fmin(flow / fmax(size, 1e-300), MOST_HAZARD / history->queue_delays[passage->from]) : 0;
}

/* After the flows have been found. */
void cc_survival_slopes(const cc_ode *ode, cc_v *slopes) {
  const cc_stay *stays = ode->delayed->stays;
  cc_fill_rows(ode, slopes += ode->controlled, 0, ode->survivals);
  EACH_PASSAGE(passage, ode) {
    if (passage->from < 0 || !stays[passage->from].size) continue;
    const cc_stay *from = stays + passage->from, *to = passage->to < 0 ? NULL : stays + passage->to;
    const double rate = hazard(ode, passage);
    for (int64_t n = 0; n < from->size; n++) {
      slopes[from->row + n] -= rate * ode->survival[from->row + n];
      if (to && to->size) slopes[to->row + n] += rate * ode->survival[from->row + n];
    }
  }
}

static int is_occupied(const cc_ode *ode, const cc_stay *stay) {
  for (int64_t n = 0; n < stay->size; n++) {
    const int64_t row = ode->block->job->history->queues[stay->group[n]].row;
    if (ode->state[row][0] > 0 || ode->next[row][0] > 0) return 1;
  }
  return 0;
}

/* Relative to the tolerance, as in step_error.c. */
double cc_survival_error(const cc_ode *ode) {
  double fine = 0, coarse = 0;
  for (int64_t q = 0; q < ode->block->job->history->queue_count; q++) {
    const cc_stay *stay = ode->delayed->stays + q;
    if (!leads_group(stay) || !is_occupied(ode, stay)) continue;
    for (int64_t j = ode->controlled + stay->row, end = j + stay->size * stay->size; j < end; j++) {
      if (!(fabs(ode->error[j][0]) < 1e100)) return CC_INFINITY;
      fine = fmax(fine, fabs(ode->error[j][0])), coarse = fmax(coarse, fabs(ode->coarse_error[j][0]));
    }
  }
  return fine * fine / sqrt(fine * fine + 0.01 * coarse * coarse + 1e-200) / ode->block->job->rtol;
}

/* By Gauss's elimination, in which a matrix so near the identity needs no exchange of rows. */
static int undo_survival(cc_ode *ode, const cc_stay *stay, double *arrivals) {
  const int64_t size = stay->size;
  double *matrix = ode->delayed->matrix;
  for (int64_t j = 0; j < size * size; j++) matrix[j] = ode->survival[stay->row + j][0];
#define ARRIVALS(n) arrivals[stay->group[n] * CC_TERMS]
  for (int64_t p = 0; p < size; p++) {
    if (!(matrix[p * size + p] >= LEAST_PIVOT)) return 0;
    for (int64_t n = p + 1; n < size; n++) {
      const double factor = matrix[n * size + p] / matrix[p * size + p];
      for (int64_t m = p + 1; factor != 0 && m < size; m++) matrix[n * size + m] -= factor * matrix[p * size + m];
      ARRIVALS(n) -= factor * ARRIVALS(p);
    }
  }
  for (int64_t p = size - 1; p >= 0; p--) {
    for (int64_t m = p + 1; m < size; m++) ARRIVALS(p) -= matrix[p * size + m] * ARRIVALS(m);
    ARRIVALS(p) /= matrix[p * size + p];
  }
#undef ARRIVALS
  return 1;
}

/* After the flows at a node of the step have been found. Returns 0 if the step is too long. */
int cc_sample_arrivals(cc_ode *ode, int node) {
  const cc_history *history = ode->block->job->history;
  double *arrivals = ode->delayed->series + history->lag_count * CC_TERMS + node;
  int sound = 1;
  for (int64_t q = 0; q < history->queue_count; q++) arrivals[q * CC_TERMS] = 0;
  EACH_PASSAGE(passage, ode)
  if (passage->from < 0 && cc_takes_time(history, passage->to) && !is_held(ode, passage->to))
    arrivals[passage->to * CC_TERMS] += (double)passage->count * cc_counts(ode->block, passage->transition)[0][0];
  for (int64_t q = 0; q < history->queue_count; q++) {
    const cc_stay *stay = ode->delayed->stays + q;
    if (leads_group(stay) && is_occupied(ode, stay)) sound &= undo_survival(ode, stay, arrivals);
  }
  return sound;
}

static void apply_survival(cc_ode *ode, const cc_stay *stay) {
  const cc_past *past = &ode->delayed->past;
  const cc_v *survival = ode->next + ode->controlled + stay->row;
  double *before = ode->delayed->matrix;
  for (int64_t r = cc_oldest_record(past, stay->group[0]); r < cc_record_count(past); r++) {
    int is_empty = 1;
    for (int64_t n = 0; n < stay->size; n++) is_empty &= cc_arrivals_in(past, r, stay->group[n])->value == 0;
    if (is_empty) continue;
    for (int64_t n = 0; n < stay->size; n++)
      for (int k = 0; k < CC_TERMS; k++) before[n * CC_TERMS + k] = cc_arrivals_in(past, r, stay->group[n])[k].value;
    for (int64_t n = 0; n < stay->size; n++) {
      double after[CC_TERMS] = {0};
      for (int64_t m = 0; m < stay->size; m++)
        for (int k = 0; k < CC_TERMS; k++) after[k] += survival[n * stay->size + m][0] * before[m * CC_TERMS + k];
      const int is_lost = fabs(after[0]) < LEAST_ARRIVALS;
      for (int k = 0; k < CC_TERMS; k++) cc_arrivals_in(past, r, stay->group[n])[k].value = is_lost ? 0 : after[k];
    }
  }
}

/* Brings the records up to the end of the step. They differ from a compartment by the step's error, which would add up
 * and be left behind when all have gone, so they are scaled to it. Returns whether a compartment was changed instead.
 */
int cc_age_members(cc_ode *ode) {
  const cc_past *past = &ode->delayed->past;
  const cc_history *history = past->history;
  int changed = 0;
  for (int64_t q = 0; q < history->queue_count; q++)
    if (leads_group(ode->delayed->stays + q) && is_occupied(ode, ode->delayed->stays + q))
      apply_survival(ode, ode->delayed->stays + q);
  for (int64_t q = 0; q < history->queue_count; q++) {
    if (!cc_takes_time(history, q)) continue;
    *cc_gone_until(past, q) = fmax(*cc_gone_until(past, q), past->head[CC_NOW].value - history->queue_delays[q]);
    cc_v *size = ode->next + history->queues[q].row;
    const double members = fmax(cc_members(past, q), 0), wanted = fmax((*size)[0], 0);
    if (wanted > 2 * members) *size = CC_V(members), changed = 1;
    if (wanted > 2 * members || wanted == members) continue;
    const double factor = wanted / members;
    for (int64_t r = cc_oldest_record(past, q); r < cc_record_count(past); r++)
      if (cc_arrivals_in(past, r, q)->value != 0)
        for (int k = 0; k < CC_TERMS; k++) cc_arrivals_in(past, r, q)[k].value *= factor;
  }
  cc_reset_survival(ode, ode->next);
  return changed;
}
