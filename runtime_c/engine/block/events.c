/* Events. All that fall at one time are worked out from the state before any of them, then applied together. */
#include "internal.h"

/* block->due holds one of these, or the number of the event's trigger plus 1. */
enum { NOT_DUE = 0, DUE_FOR_ALL = -1 };

static cc_v *scratch(const cc_block *block, int64_t row) { return block->event_rows + row * block->stride; }
static cc_v *was_true(const cc_block *block, int64_t trigger) {
  return cc_row(block, block->wiring->states - block->wiring->triggers + trigger);
}
static cc_v *condition(const cc_block *block, int64_t trigger) {
  return cc_row(block, block->wiring->condition_row + trigger);
}
static cc_v *amount(const cc_block *block, int64_t effect) { return cc_row(block, block->wiring->amount_row + effect); }

static cc_mask happens(const cc_block *block, int64_t effect, int i) {
  int64_t due = block->due[block->wiring->effects[effect].event];
  return due > 0 ? condition(block, due - 1)[i] != 0.0 : (cc_mask){0} + due;
}

static void test_conditions(cc_block *block) {
  cc_define(block);
  cc_call(cc_generated.conditions, block);
}

int cc_would_trigger(cc_block *block) {
  test_conditions(block);
  for (int64_t k = 0; k < block->wiring->triggers; k++)
    if (condition(block, k)[0][0] > was_true(block, k)[0][0]) return 1;
  return 0;
}

/* Leaves 1 in a trigger's condition row where it fires. */
static int mark_triggers(cc_block *block) {
  int any = 0;
  for (int64_t k = 0; k < block->wiring->triggers; k++)
    CC_EACH_VECTOR(i, block) {
      cc_v holds = cc_where(cc_in_use(i, block->count), condition(block, k)[i]);
      condition(block, k)[i] = holds * (1.0 - was_true(block, k)[i]);
      was_true(block, k)[i] = holds;
      if (cc_any(condition(block, k)[i] != 0.0)) any = 1, block->due[block->wiring->trigger_events[k]] = k + 1;
    }
  return any;
}

static void check_amount(cc_block *block, int64_t e) {
  const cc_effect *effect = &block->wiring->effects[e];
  cc_v *values = amount(block, e);
  CC_EACH_VECTOR(i, block) values[i] = cc_where(happens(block, e, i), values[i]);
  if (effect->action == CC_COUNT || (effect->action == CC_SET && effect->target < block->wiring->compartments)) {
    cc_check_counts(block, values, CC_BAD_AMOUNT, e);
    return;
  }
  CC_EACH_VECTOR(i, block) {
    cc_mask sound =
        effect->action == CC_SET ? cc_abs(values[i]) < CC_INFINITY : (values[i] >= 0.0) & (values[i] <= 1.0);
    cc_fault(block, i, ~sound, CC_BAD_AMOUNT, e, 0, values[i]);
    values[i] = cc_where(sound, values[i]);
  }
}

static void add_stages(const cc_block *block, int64_t row, int64_t stages, cc_v *total) {
  CC_EACH_VECTOR(i, block) {
    total[i] = CC_V(0.0);
    for (int64_t s = 0; s < stages; s++) total[i] += cc_row(block, row + s)[i];
  }
}

static int is_due(const cc_block *block, int64_t e) { return block->due[block->wiring->effects[e].event] != NOT_DUE; }

/* Turns the amounts of the moves from one compartment into numbers of individuals. Its fractions are one
 * multinomial draw, so that nobody is moved twice. */
static void count_movers(cc_block *block, int64_t source, int64_t stages) {
  const cc_wiring *wiring = block->wiring;
  cc_v size[CC_BLOCK_VECTORS], left[CC_BLOCK_VECTORS], unspent[CC_BLOCK_VECTORS], chance[CC_BLOCK_VECTORS];
  add_stages(block, source, stages, size);
  CC_EACH_VECTOR(i, block) {
    cc_v fractions = {0};
    CC_EACH_ENTRY(m, wiring->moves, source)
      if (wiring->effects[wiring->moves.columns[m]].action == CC_FRACTION)
        fractions += amount(block, wiring->moves.columns[m])[i];
    block->outcome->cutbacks +=
        __builtin_popcount(cc_lane_bits((fractions > 1 + 1e-9) & (size[i] > 0.0) & cc_in_use(i, block->count)));
    left[i] = size[i], unspent[i] = cc_larger(fractions, CC_V(1.0));
  }
  CC_EACH_ENTRY(m, wiring->moves, source) {
    int64_t e = wiring->moves.columns[m];
    cc_v *moved = amount(block, e);
    if (!is_due(block, e)) continue;
    if (wiring->effects[e].action == CC_COUNT) {
      CC_EACH_VECTOR(i, block) moved[i] = cc_min(moved[i], size[i]);
      continue;
    }
    CC_EACH_VECTOR(i, block) {
      chance[i] = cc_where(moved[i] > 0.0, moved[i] / cc_larger(unspent[i], moved[i]));
      unspent[i] -= moved[i];
      moved[i] = left[i] * chance[i];
    }
    if (cc_is_whole(block)) {
      cc_binomial(cc_stream_for(block, CC_FOR_FRACTION, e), block->count, left, chance, moved);
    } else if (!cc_is_deterministic(block)) {
      cc_v normal[CC_BLOCK_VECTORS];
      cc_normal(cc_stream_for(block, CC_FOR_FRACTION, e), block->count, normal);
      CC_EACH_VECTOR(i, block)
        moved[i] = cc_where(cc_in_use(i, block->count),
                            cc_scatter(normal[i], moved[i], moved[i] * (1.0 - chance[i]), CC_V(0.0), left[i]));
    }
    CC_EACH_VECTOR(i, block) left[i] -= moved[i];
  }
  cc_share_out(block, (cc_demands){wiring->moves, wiring->amount_row}, source, size);
}

static int64_t queue_of(const cc_block *block, int64_t row) {
  const cc_history *history = block->job->history;
  return history && row >= 0 && row < block->wiring->compartments ? history->queue_of[row] : -1;
}

static void tell_queues(cc_block *block, int64_t source, int64_t target, const cc_v *count) {
  const int64_t from = queue_of(block, source), to = queue_of(block, target);
  if (from != to) block->job->method->delays->move(block, from, to, count);
}

static void count_move(cc_block *block, int64_t e) {
  const cc_effect *effect = &block->wiring->effects[e];
  const cc_sparse tallies = block->wiring->event_tallies;
  CC_EACH_ENTRY(t, tallies, e)
    CC_EACH_VECTOR(i, block) cc_row(block, tallies.columns[t])[i] += tallies.values[t] * amount(block, e)[i];
  tell_queues(block, effect->source, effect->keeps_stage ? effect->target : -1, amount(block, e));
  if (!effect->keeps_stage) tell_queues(block, -1, effect->target, amount(block, e));
}

/* Under sde, in place of the hypergeometric draw whose mean is `taken`. */
static void scatter_among_stages(cc_block *block, cc_rng *rng, const cc_v *stage, const cc_v *later, const cc_v *wanted,
                                 cc_v *taken) {
  cc_v normal[CC_BLOCK_VECTORS];
  cc_normal(rng, block->count, normal);
  CC_EACH_VECTOR(i, block) {
    const cc_v all = stage[i] + later[i], least = cc_larger(wanted[i] - later[i], CC_V(0.0));
    const cc_v variance = cc_where(all > 0.0, taken[i] * (later[i] / all) * ((all - wanted[i]) / all));
    taken[i] = cc_where(cc_in_use(i, block->count),
                        cc_scatter(normal[i], taken[i], variance, least, cc_min(stage[i], wanted[i])));
  }
}

/* Takes the movers from all stages alike. Arrivals wait in the scratch rows, so that nobody moves on again. */
static void move(cc_block *block, int64_t e) {
  const cc_effect *effect = &block->wiring->effects[e];
  cc_v *wanted = amount(block, e), later[CC_BLOCK_VECTORS], taken[CC_BLOCK_VECTORS];
  cc_rng *rng = cc_stream_for(block, CC_FOR_MOVERS, e);
  count_move(block, e);
  if (effect->source < 0)
    CC_EACH_VECTOR(i, block) scratch(block, effect->target)[i] += wanted[i];
  for (int64_t s = 0; s < effect->source_stages; s++) {
    cc_v *stage = cc_row(block, effect->source + s);
    add_stages(block, effect->source + s + 1, effect->source_stages - s - 1, later);
    if (cc_is_whole(block) && s + 1 < effect->source_stages)
      cc_hypergeometric(rng, block->count, stage, later, wanted, taken);
    else
      CC_EACH_VECTOR(i, block)
        taken[i] = cc_where(stage[i] > 0.0, cc_min(wanted[i] * (stage[i] / (stage[i] + later[i])), stage[i]));
    if (!cc_is_whole(block) && !cc_is_deterministic(block) && s + 1 < effect->source_stages)
      scatter_among_stages(block, rng, stage, later, wanted, taken);
    CC_EACH_VECTOR(i, block) {
      stage[i] -= taken[i], wanted[i] -= taken[i];
      if (effect->target >= 0) scratch(block, effect->target + (effect->keeps_stage ? s : 0))[i] += taken[i];
    }
  }
}

/* The scratch row remembers which effect has set a value. */
static void set(cc_block *block, int64_t e) {
  const cc_effect *effect = &block->wiring->effects[e];
  if (queue_of(block, effect->target) >= 0) { /* all who are there leave, and the new number arrives */
    cc_v leaving[CC_BLOCK_VECTORS];
    CC_EACH_VECTOR(i, block) leaving[i] = cc_where(happens(block, e, i), cc_row(block, effect->target)[i]);
    tell_queues(block, effect->target, -1, leaving);
    tell_queues(block, -1, effect->target, amount(block, e));
  }
  CC_EACH_VECTOR(i, block) {
    cc_mask now = happens(block, e, i);
    cc_v *setter = scratch(block, effect->target) + i;
    CC_EACH_BIT(lane, cc_lane_bits(now & (*setter != 0.0)))
      cc_fault(block, i, now & (*setter == (*setter)[lane]), CC_SET_TWICE, e, (int64_t)(*setter)[lane] - 1, *setter);
    *setter = cc_select(now, CC_V(e + 1.0), *setter);
    for (int64_t s = 0; s < effect->target_stages; s++) {
      cc_v *value = cc_row(block, effect->target + s) + i;
      *value = cc_select(now, s ? CC_V(0.0) : amount(block, e)[i], *value);
    }
  }
}

static void apply(cc_block *block) {
  const cc_wiring *wiring = block->wiring;
  const size_t scratch_bytes = (size_t)(cc_event_rows(wiring) * block->stride) * sizeof(cc_v);
  cc_narrow_key(block, CC_FOR_EVENTS, 0); /* under gillespie, triggers can fire many times in one moment */
  cc_call(cc_generated.amounts, block);
  for (int64_t e = 0; e < wiring->effect_count; e++) check_amount(block, e);
  for (int64_t c = 0; c < wiring->compartments; c++)
    CC_EACH_ENTRY(m, wiring->moves, c) {
      if (!is_due(block, wiring->moves.columns[m])) continue;
      count_movers(block, c, wiring->effects[wiring->moves.columns[m]].source_stages);
      break;
    }
  memset(scratch(block, 0), 0, scratch_bytes);
  for (int64_t e = 0; e < wiring->effect_count; e++)
    if (is_due(block, e) && wiring->effects[e].action != CC_SET) move(block, e);
  for (int64_t c = 0; c < wiring->compartments; c++)
    CC_EACH_VECTOR(i, block) cc_row(block, c)[i] += scratch(block, c)[i];
  if (block->job->history) block->job->method->delays->settle(block);
  memset(scratch(block, 0), 0, scratch_bytes);
  for (int64_t e = 0; e < wiring->effect_count; e++)
    if (is_due(block, e) && wiring->effects[e].action == CC_SET) set(block, e);
  if (block->job->history) block->job->method->delays->settle(block);
}

/* A trigger whose condition an event or a reset has made false may fire again at the next test. */
void cc_rearm_triggers(cc_block *block) {
  test_conditions(block);
  for (int64_t k = 0; k < block->wiring->triggers; k++)
    CC_EACH_VECTOR(i, block) was_true(block, k)[i] *= condition(block, k)[i];
}

int cc_run_events(cc_block *block, const int64_t *due, int64_t due_count) {
  const cc_wiring *wiring = block->wiring;
  if (!due_count && !wiring->triggers) return 0;
  test_conditions(block);
  if (!mark_triggers(block) && !due_count) return 0;
  for (int64_t k = 0; k < due_count; k++) block->due[due[k]] = DUE_FOR_ALL;
  apply(block);
  memset(block->due, 0, (size_t)wiring->events * sizeof *block->due);

  if (wiring->triggers) cc_rearm_triggers(block);
  return 1;
}
