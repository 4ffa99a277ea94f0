/* Event-by-event simulation of one run on the dependency graph.
 *
 * Events are proposed at the rates' upper bounds, picked from a tree of sums, and thinned (Lewis and Shedler 1979,
 * Nav. Res. Logist. Q. 26:403). */
#include "brackets.h"

size_t cc_graph_bytes(const cc_job *job) {
  const size_t per_node = sizeof(int64_t) + sizeof(cc_saved_range) + sizeof(cc_bound_failures) + 1;
  const size_t per_compartment = sizeof(double) + sizeof(cc_saved_range) + 1;
  return sizeof(cc_graph_run) + (cc_branches_for((size_t)job->wiring->transitions) + 1) * sizeof(cc_branch) +
         (size_t)job->graph->nodes * per_node + (size_t)job->wiring->compartments * per_compartment;
}

static cc_graph_run *lay_out(const cc_job *job, cc_graph_run *run) {
  if (run->graph) return run;
  const size_t nodes = (size_t)job->graph->nodes, compartments = (size_t)job->wiring->compartments;
  run->graph = job->graph, run->tree.inner = cc_branches_for((size_t)job->wiring->transitions);
  run->tree.branches = (cc_branch *)((char *)(run + 1) + -(uintptr_t)(run + 1) % sizeof(cc_branch));
  run->counts = (double *)(run->tree.branches + run->tree.inner);
  run->heap = (int64_t *)(run->counts + compartments);
  run->pending = run->heap + job->graph->first_transition;
  run->saved = (cc_saved_range *)(run->heap + nodes);
  run->failed = (cc_bound_failures *)(run->saved + nodes + compartments);
  run->marked = (char *)(run->failed + nodes) + compartments;
  return run;
}

void cc_begin_on_graph(cc_block *block) {
  lay_out(block->job, block->method_memory)->doubts = cc_generated.cc_bound ? 0 : CC_MOST_DOUBTS;
}

CC_INLINE void integrate(cc_graph_run *run, double elapsed) {
  const cc_wiring *wiring = run->block->wiring;
  for (int64_t n = 0; wiring->integrand_rows && n < wiring->integrals; n++)
    run->frame.x[wiring->compartments + wiring->variables + n] +=
        (elapsed - run->integrated) * cc_signed_value(run->block, wiring->integrand_rows[n], 0)[0];
  run->integrated = elapsed;
}

CC_INLINE void fire(cc_graph_run *run, int64_t k, double elapsed) {
  const cc_wiring *wiring = run->block->wiring;
  integrate(run, elapsed);
  if (run->block->job->history) run->due = fmin(run->due, cc_pass_through_queues(run->block, k, run->from + elapsed));
  CC_EACH_ENTRY(e, wiring->changes, k) {
    const int64_t c = wiring->changes.columns[e];
    cc_v *row = run->frame.x + c;
    if (run->bracketed) {
      const double count = run->counts[c] += wiring->changes.values[e];
      if (count >= (*row)[0] && count <= (*row)[1]) continue;
      *row = cc_bracket_of(run, c);
    } else {
      *row += wiring->changes.values[e];
    }
    cc_mark_readers(run, run->graph->state_readers, c);
  }
  CC_EACH_ENTRY(e, wiring->tallies, k) {
    run->frame.x[wiring->tallies.columns[e]] += wiring->tallies.values[e];
    cc_mark_readers(run, run->graph->state_readers, wiring->tallies.columns[e]);
  }
  if (run->block->job->counts_flows) *cc_counter(run->block, k) += 1.0;
  if (run->heap_size | run->pending_count) cc_propagate(run);
  run->triggered |= run->overdue;
}

CC_INLINE void next_draws(cc_graph_run *run, double *wait, double *uniform) {
  if (run->next_draw == CC_DRAWS_AHEAD) {
    for (int n = 0; n < CC_DRAWS_AHEAD; n += CC_LANES) {
      cc_v waits, picks;
      cc_event_draws(run->stream + 2 * (uint64_t)n * CC_SPLITMIX_STEP, &waits, &picks);
      memcpy(run->waits + n, &waits, sizeof waits);
      memcpy(run->picks + n, &picks, sizeof picks);
    }
    run->next_draw = 0;
  }
  *wait = run->waits[run->next_draw], *uniform = run->picks[run->next_draw++];
  run->stream += 2 * CC_SPLITMIX_STEP;
}

/* Ends the fixed stays that are due by `latest`. */
static void release_due(cc_graph_run *run, double elapsed, double latest) {
  cc_block *block = run->block;
  for (int64_t queue = 0;
       (run->due = cc_next_due(block, &queue)) <= latest && !cc_halted(block) && !block->faulted[0][0];)
    fire(run, cc_release_first(block, queue), elapsed);
}

/* Runs until the window closes or must be opened anew. Returns the time reached. */
static double run_window(cc_graph_run *run, double *hazard, double end) {
  cc_block *block = run->block;
  double elapsed = 0, length = run->to - run->from, probes = 0; /* counted from the window's start, to keep digits */
  const double latest = run->to + (run->to < end ? 0 : block->job->schedule.tolerance);
  const double most_probes = block->wiring->timed ? 8 * cc_affordable_waste(run) : CC_INFINITY;
  int64_t queue;
  run->due = cc_next_due(block, &queue), run->integrated = 0;
  for (unsigned proposals = 1; !run->unbounded && !run->triggered && !cc_brackets_failed(run); proposals++) {
    const double until = run->due < run->to ? fmax(run->due - run->from, elapsed) : length;
    double total = run->tree.total, reach = total * (until - elapsed), uniform, within;
    if (!(*hazard < reach)) {
      *hazard -= fmax(reach, 0);
      elapsed = until;
      if (run->due > latest || cc_halted(block) || block->faulted[0][0]) return integrate(run, length), run->to;
      release_due(run, elapsed, fmin(fmax(run->due, run->from + elapsed), latest));
      continue;
    }
    elapsed += *hazard / total;
    next_draws(run, hazard, &uniform);
    const int64_t k = cc_pick_leaf(&run->tree, uniform, &within), node = run->graph->first_transition + k;
    if (CC_RARELY(!(within < *cc_leaf(&run->tree, k)))) continue;
    const int64_t head = block->wiring->heads[k];
    const double exposed = head < 0 ? 1 : run->bracketed ? run->counts[head] : run->frame.x[head][0];
    const cc_v bounds = *cc_node_value(run, node);
    int happens = within < bounds[0] * exposed, sound = 1;
    block->events_done++;
    if (CC_RARELY(!happens && within < bounds[1] * exposed)) {
      const double rate = cc_value_at_time(run, node, run->from + elapsed);
      happens = within < rate * exposed, sound = rate >= 0;
      probes++, run->doubts += run->bracketed;
    } else {
      run->doubts -= run->bracketed & (run->doubts > 0);
    }
    if (CC_RARELY(!sound || (proposals % 1024 == 0 &&
                             cc_too_many_events(block, block->events_done, total, run->from + elapsed)))) {
      cc_drop_brackets(run);
      cc_rate_fault(block, 0, 0, run->from + elapsed, sound);
      break;
    }
    if (happens) fire(run, k, elapsed);
    /* Brackets leave a share of proposals in doubt in any window. */
    if (CC_RARELY(probes > most_probes + (proposals / 8) * run->bracketed)) break;
    if (proposals % 1024 == 0 && cc_halted(block)) break;
  }
  integrate(run, elapsed);
  return elapsed < length ? fmin(run->from + elapsed, run->to) : run->to;
}

/* Lanes 0 and 1 hold the ends of ranges, so the run's own values must stand in both. */
static void spread_state(cc_block *block) {
  for (int64_t row = 0; row < block->wiring->states + block->wiring->noises + block->wiring->lags; row++)
    block->x[row] = CC_V(block->x[row][0]);
}

void cc_run_on_graph(cc_block *block, double end) {
  cc_graph_run *run = lay_out(block->job, block->method_memory);
  const double step = block->step;
  double now = block->time, *hazard = (double *)cc_work_row(block, CC_HAZARD_ROW);
  run->block = block, run->frame = cc_frame_of(block, 1);
  run->width = end - now, run->next_draw = CC_DRAWS_AHEAD;
  if (block->wiring->timed) memset(run->failed, 0, (size_t)run->graph->nodes * sizeof *run->failed);
  memcpy(&run->stream, cc_work_row(block, CC_STREAM_ROW), sizeof run->stream);
  for (int triggered = 1; !cc_halted(block) && !block->faulted[0][0];) {
    if (block->wiring->triggers && triggered) {
      cc_set_time(block, now, block->job->dt);
      cc_run_events(block, NULL, 0);
    }
    spread_state(block);
    if (!cc_open_window(run, now, end)) {
      cc_rate_fault(block, 0, 0, now, 0);
      break;
    }
    now = run_window(run, hazard, end);
    cc_drop_brackets(run);
    if (now >= end) break;
    triggered = run->triggered || block->wiring->timed;
  }
  block->step = step;
  memcpy(cc_work_row(block, CC_STREAM_ROW), &run->stream, sizeof run->stream);
}
