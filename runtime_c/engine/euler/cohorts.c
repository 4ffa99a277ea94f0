/* Fixed stays under the Euler methods. A queue is a ring of cohorts: those who arrived at each point of the grid and
 * are still there. The oldest cohort also holds all who are older.
 *
 * The generated step moves a compartment's total as usual. Every member has the same rates, so those whom it took are
 * a uniform sample of the cohorts. */
#include "../delays/delays.h"
#include "euler.h"

enum { FEW = 8, MOST_PASSES = 1000 };

/* Work rows: by queue those who have just arrived, and those who leave; a ring of draws; the rings of those who are
 * on their way between strata. */
int64_t cc_cohort_rows(const cc_history *history) {
  return 2 * history->queue_count + history->longest_ring + (history->keeps_clocks ? history->ring_rows : 0);
}
static cc_v *arrived(const cc_block *block, int64_t q) { return cc_work_row(block, q); }
static cc_v *leaving(const cc_block *block, int64_t q) { return arrived(block, block->job->history->queue_count + q); }
static cc_v *drawn(const cc_block *block, int64_t slot) {
  return leaving(block, block->job->history->queue_count + slot);
}
static cc_v *under_way(const cc_block *block, const cc_queue *queue, int64_t slot) {
  return drawn(block, block->job->history->longest_ring + queue->first + slot);
}
static cc_v *cohort(const cc_block *block, const cc_queue *queue, int64_t slot) {
  return cc_history_row(block, queue->first + slot);
}

/* Newest first, so that neither a draw nor a sum depends on the length of the ring, which a scenario may change. */
#define EACH_COHORT(slot, block, queue) \
  for (int64_t left_ = (queue)->length, slot = (block)->tick % left_; left_--; \
       slot = (slot ? slot : (queue)->length) - 1)

static int any_above(const cc_block *block, const cc_v *row, double level) {
  cc_mask above = {0};
  CC_EACH_VECTOR(i, block) above |= (row[i] > level) & cc_in_use(i, block->count);
  return cc_any(above);
}

CC_INLINE void take(cc_block *block, const cc_queue *from, const cc_queue *to, int64_t slot, int i, cc_v count) {
  cohort(block, from, slot)[i] -= count;
  if (to) under_way(block, to, slot)[i] += count;
}

/* Tosses a coin for everyone, with a chance that will probably pick a little fewer than are wanted, and takes them if
 * it does. Nobody is favoured, so the sample stays uniform. */
static void take_most(cc_block *block, cc_rng *rng, const cc_queue *from, const cc_queue *to, cc_v *wanted,
                      cc_v *total) {
  const double least = rng->paired ? FEW : 0; /* a paired run must not go on because another does */
  cc_v chance[CC_BLOCK_VECTORS], heads[CC_BLOCK_VECTORS];
  CC_EACH_VECTOR(i, block) {
    const cc_v spare = cc_vsqrt(wanted[i] * (1.0 - wanted[i] / total[i]));
    chance[i] = cc_where(wanted[i] > least, (wanted[i] - spare) / total[i]), heads[i] = CC_V(0.0);
  }
  EACH_COHORT(slot, block, from) {
    cc_binomial(rng, block->count, cohort(block, from, slot), chance, drawn(block, slot));
    CC_EACH_VECTOR(i, block) heads[i] += drawn(block, slot)[i];
  }
  CC_EACH_VECTOR(i, block) {
    const cc_mask fits = (heads[i] <= wanted[i]) & cc_in_use(i, block->count);
    EACH_COHORT(slot, block, from) take(block, from, to, slot, i, cc_where(fits, drawn(block, slot)[i]));
    wanted[i] -= cc_where(fits, heads[i]), total[i] -= cc_where(fits, heads[i]);
  }
}

static void take_one_by_one(cc_block *block, cc_rng *rng, const cc_queue *from, const cc_queue *to, int i, cc_v wanted,
                            cc_v total) {
  for (; cc_any(wanted > 0.0); wanted -= 1.0, total -= 1.0) {
    const cc_v place = cc_select(wanted > 0.0, cc_min(cc_vfloor(cc_uniform(rng) * total), total - 1.0), CC_V(-1.0));
    cc_v passed = {0};
    EACH_COHORT(slot, block, from) {
      const cc_mask reached = place >= passed;
      passed += cohort(block, from, slot)[i];
      take(block, from, to, slot, i, cc_where(reached & (place < passed), CC_V(1.0)));
    }
  }
}

static void take_shares(cc_block *block, cc_rng *rng, const cc_queue *from, const cc_queue *to, cc_v *wanted,
                        cc_v *total) {
  cc_v normal[CC_BLOCK_VECTORS];
  EACH_COHORT(slot, block, from) {
    if (block->job->stochastic) cc_normal(rng, block->count, normal);
    CC_EACH_VECTOR(i, block) {
      const cc_v size = cohort(block, from, slot)[i],
                 share = cc_where(total[i] > 0.0, cc_min(wanted[i] / total[i], CC_V(1.0)));
      const cc_v rest = cc_larger(total[i] - size, CC_V(0.0));
      cc_v count = size * share;
      if (block->job->stochastic)
        count = cc_scatter(normal[i], count, count * (1.0 - share) * rest / (total[i] + 1e-300),
                        cc_larger(wanted[i] - rest, CC_V(0.0)), cc_min(size, wanted[i]));
      take(block, from, to, slot, i, count);
      wanted[i] = cc_larger(wanted[i] - count, CC_V(0.0)), total[i] = rest;
    }
  }
}

/* The caller has chosen the block's stream. */
static void take_sample(cc_block *block, const cc_queue *from, const cc_queue *to, const cc_v *count) {
  cc_rng whole, part, *rng = cc_branch_of(&block->rng, &whole);
  if (!any_above(block, count, 0)) return;
  cc_v wanted[CC_BLOCK_VECTORS], total[CC_BLOCK_VECTORS];
  CC_EACH_VECTOR(i, block) {
    total[i] = CC_V(0.0);
    EACH_COHORT(slot, block, from) total[i] += cohort(block, from, slot)[i];
    wanted[i] = cc_where((count[i] > 0.0) & (total[i] <= (cc_is_whole(block) ? CC_LARGEST_COUNT : CC_INFINITY)) &
                             cc_in_use(i, block->count),
                         cc_min(count[i], total[i]));
  }
  if (!cc_is_whole(block)) {
    take_shares(block, rng, from, to, wanted, total);
    return;
  }
  cc_rng last, *for_few = cc_branch_of(rng, &last);
  while (any_above(block, wanted, FEW)) take_most(block, cc_branch_of(rng, &part), from, to, wanted, total);
  CC_EACH_VECTOR(i, block) {
    const uint64_t key = rng->paired ? cc_next_key(for_few) : 0;
    if (!cc_any(wanted[i] > 0.0)) continue;
    if (rng->paired) cc_seed_paired(&part, key);
    take_one_by_one(block, rng->paired ? &part : rng, from, to, i, wanted[i], total[i]);
  }
}

void cc_move_in_cohorts(cc_block *block, int64_t from, int64_t to, const cc_v *count) {
  const cc_queue *queues = block->job->history->queues;
  if (from < 0 || to < 0)
    CC_EACH_VECTOR(i, block) (from < 0 ? arrived(block, to) : leaving(block, from))[i] += count[i];
  else
    take_sample(block, queues + from, queues + to, count);
}

static void pass_through(cc_block *block, int64_t transition, const cc_v *count) {
  const cc_history *history = block->job->history;
  cc_v moved[CC_BLOCK_VECTORS];
  for (int64_t p = history->passage_starts[transition]; p < history->passage_starts[transition + 1]; p++) {
    const cc_passage *passage = history->passages + p;
    CC_EACH_VECTOR(i, block) moved[i] = (double)passage->count * count[i];
    if (passage->from >= 0 && passage->to >= 0) cc_stream_for(block, CC_FOR_PASSAGE, 2 * p);
    cc_move_in_cohorts(block, passage->from, passage->to, moved);
    if (!block->job->method->runs_backwards || passage->from < 0 || passage->to < 0) continue;
    CC_EACH_VECTOR(i, block) moved[i] = -moved[i];
    cc_stream_for(block, CC_FOR_PASSAGE, 2 * p + 1);
    cc_move_in_cohorts(block, passage->to, passage->from, moved);
  }
}

/* Under sde a flow can be negative, and must then undo what it did, or the stays would grow longer: an exit gives back
 * to all cohorts alike, and an entry takes back the newest. */
static void undo_negative_flows(cc_block *block, int64_t q) {
  const cc_queue *queue = block->job->history->queues + q;
  CC_EACH_VECTOR(i, block) {
    const cc_v returning = cc_larger(-leaving(block, q)[i], CC_V(0.0));
    cc_v total = {0}, owed = cc_larger(-arrived(block, q)[i], CC_V(0.0));
    EACH_COHORT(slot, block, queue) total += cohort(block, queue, slot)[i];
    const cc_v factor = 1.0 + cc_where(total > 1e-100, returning / total);
    arrived(block, q)[i] += owed + cc_where(total <= 1e-100, returning);
    for (int64_t age = 1; age <= queue->length; age++) {
      cc_v *members = cohort(block, queue, (block->tick + queue->length - age) % queue->length) + i;
      const cc_v taken = cc_min(*members *= factor, owed);
      *members -= taken, owed -= taken;
    }
    arrived(block, q)[i] = cc_larger(arrived(block, q)[i] - owed, CC_V(0.0));
  }
}

/* Takes those who leave, and only then adds those who change stratum, so that nobody moves twice. */
static void finish_moves(cc_block *block) {
  const cc_history *history = block->job->history;
  for (int64_t q = 0; q < history->queue_count; q++) {
    const cc_queue *queue = history->queues + q;
    cc_stream_for(block, CC_FOR_QUEUE, q);
    take_sample(block, queue, NULL, leaving(block, q));
    CC_EACH_VECTOR(i, block) leaving(block, q)[i] = CC_V(0.0);
    for (int64_t slot = 0; history->keeps_clocks && slot < queue->length; slot++)
      CC_EACH_VECTOR(i, block)
        cohort(block, queue, slot)[i] += under_way(block, queue, slot)[i], under_way(block, queue, slot)[i] = CC_V(0.0);
  }
}

/* Those who are due before the next point of the grid leave now with the chance that makes their mean stay right. */
static double chance_to_leave(const cc_block *block, int64_t q, int64_t tick) {
  const cc_history *history = block->job->history;
  const double due = history->grid[tick] + history->queue_delays[q], tolerance = block->job->schedule.tolerance;
  const double now = history->grid[block->tick], next = history->grid[block->tick + 1];
  return due <= now + tolerance ? 1 : due >= next - tolerance ? 0 : (next - due) / (next - now);
}

static void release(cc_block *block, int64_t q, cc_v *members, double chance, cc_purpose purpose, int64_t index) {
  cc_v count[CC_BLOCK_VECTORS], other[CC_BLOCK_VECTORS];
  if (!any_above(block, members, 0)) return;
  const uint64_t outer = block->key;
  block->key = cc_subkey(cc_subkey(outer, purpose, index), CC_FOR_COHORT, q);
  CC_EACH_VECTOR(i, block) other[i] = CC_V(chance), count[i] = members[i] * chance;
  if (chance < 1 && cc_is_whole(block)) {
    cc_binomial(cc_stream_for(block, CC_FOR_QUEUE, q), block->count, members, other, count);
  } else if (chance < 1 && block->job->stochastic) {
    cc_normal(cc_stream_for(block, CC_FOR_QUEUE, q), block->count, other);
    CC_EACH_VECTOR(i, block) count[i] = cc_scatter(other[i], count[i], count[i] * (1 - chance), CC_V(0.0), members[i]);
  }
  CC_EACH_VECTOR(i, block) members[i] -= count[i] = cc_where(cc_in_use(i, block->count), count[i]);
  cc_apply_flow(block, block->job->history->queues[q].exit, count);
  pass_through(block, block->job->history->queues[q].exit, count);
  block->key = outer;
}

/* Stays in a circle can send members round without end. Of a real number a trace is always left, which may stay. */
static void refuse_further_pass(cc_block *block, int64_t q, const cc_v *members) {
  const cc_history *history = block->job->history;
  CC_EACH_VECTOR(i, block) {
    cc_v everyone = {0};
    for (int64_t other = 0; other < history->queue_count; other++)
      everyone += cc_row(block, history->queues[other].row)[i];
    cc_fault(block, i, members[i] > (cc_is_whole(block) ? CC_V(0.0) : 1e-12 * everyone), CC_STAY_TOO_SHORT,
             history->queues[q].exit, 0, CC_V(history->queue_delays[q]));
  }
}

/* With a stay shorter than a step some leave again at once, perhaps for another queue. */
static void admit_arrivals(cc_block *block) {
  const cc_history *history = block->job->history;
  cc_v members[CC_BLOCK_VECTORS];
  for (int64_t pass = 0, more = 1; more; pass++) {
    more = 0;
    for (int64_t q = 0; q < history->queue_count; q++) {
      const double chance = chance_to_leave(block, q, block->tick);
      CC_EACH_VECTOR(i, block)
        members[i] = cc_where(cc_in_use(i, block->count), arrived(block, q)[i]), arrived(block, q)[i] = CC_V(0.0);
      if (chance > 0 && any_above(block, members, 0)) {
        if (pass < MOST_PASSES + history->queue_count)
          release(block, q, members, chance, CC_FOR_ADMISSION, pass), more = 1;
        else
          refuse_further_pass(block, q, members);
      }
      CC_EACH_VECTOR(i, block)
        cohort(block, history->queues + q, block->tick % history->queues[q].length)[i] += members[i];
    }
  }
}

static int64_t oldest_tick(const cc_block *block, const cc_queue *queue) {
  return block->tick >= queue->length ? block->tick - queue->length + 1 : 0;
}

/* After an event. Those whom it moved to a stratum where their stay is already over leave at once. */
void cc_settle_cohorts(cc_block *block) {
  const cc_history *history = block->job->history;
  cc_narrow_key(block, CC_FOR_EVENTS, 0);
  finish_moves(block);
  for (int64_t q = 0; history->keeps_clocks && q < history->queue_count; q++) {
    const cc_queue *queue = history->queues + q;
    for (int64_t tick = oldest_tick(block, queue); tick <= block->tick && chance_to_leave(block, q, tick) == 1; tick++)
      release(block, q, cohort(block, queue, tick % queue->length), 1, CC_FOR_COHORT, tick);
  }
  admit_arrivals(block);
}

void cc_start_cohorts(cc_block *block) {
  const cc_history *history = block->job->history;
  for (int64_t q = 0; q < history->queue_count; q++)
    cc_move_in_cohorts(block, -1, q, cc_row(block, history->queues[q].row));
  admit_arrivals(block);
}

/* After the generated step, with the tick moved on to its end. */
void cc_age_cohorts(cc_block *block) {
  const cc_history *history = block->job->history;
  if (!history->queue_count) return;
  for (int64_t k = 0; k < block->wiring->transitions; k++) pass_through(block, k, cc_counts(block, k));
  for (int64_t q = 0; block->job->method->runs_backwards && q < history->queue_count; q++)
    undo_negative_flows(block, q);
  finish_moves(block);
  for (int64_t q = 0; q < history->queue_count; q++) {
    const cc_queue *queue = history->queues + q;
    cc_v *newest = cohort(block, queue, block->tick % queue->length),
         *oldest = cohort(block, queue, (block->tick + 1) % queue->length);
    CC_EACH_VECTOR(i, block) oldest[i] += newest[i], newest[i] = CC_V(0.0);
    for (int64_t tick = oldest_tick(block, queue); tick < block->tick; tick++) {
      const double chance = chance_to_leave(block, q, tick);
      if (chance == 0) break;
      release(block, q, cohort(block, queue, tick % queue->length), chance, CC_FOR_COHORT, tick);
    }
  }
  admit_arrivals(block);
  /* Real numbers leave a rounding error in a compartment that has run empty. */
  for (int64_t q = 0; !cc_is_whole(block) && q < history->queue_count; q++)
    CC_EACH_VECTOR(i, block) {
      cc_v total = {0};
      EACH_COHORT(slot, block, history->queues + q) total += cohort(block, history->queues + q, slot)[i];
      cc_row(block, history->queues[q].row)[i] = total;
    }
}
