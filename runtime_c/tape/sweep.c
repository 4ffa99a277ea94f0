/* A tape from end to end and back, for one block of sets after another. */
#include "tape.h"

enum { ALIGNMENT = 64 };

static int width_for(const cc_sweep *sweep) { return sweep->sets > CC_LANES ? CC_WIDE : 1; }

static int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

/* Places the run's arrays in the sweep's room, if it has one yet, and returns the vectors that they take. */
static int64_t lay_out(cc_lanes_run *run) {
  const cc_tape *tape = run->tape;
  const int64_t width = run->width, main = tape->main.slots * width, back = run->sweep->seeded > 0;
  int64_t frame = width, read = 0, states = 0, advances = 0;
  for (const cc_system *system = tape->systems; system < tape->systems + tape->system_count; system++) {
    frame = larger(frame, system->slopes.slots * width), read = larger(read, system->read);
    states = larger(states, system->states), advances += system->segments;
  }
  const int64_t sizes[] = {main, back * main, (CC_STAGES + 1) * frame, frame, (CC_STAGES + 1) * (read + states) * width,
                           advances / CC_LANES + 1, back * run->sweep->capacity * (1 + read * width),
                           tape->system_count / CC_LANES + 1};
  int64_t starts[CC_COUNT_OF(sizes) + 1] = {0};
  for (int n = 0; n < CC_COUNT_OF(sizes); n++) starts[n + 1] = starts[n] + sizes[n];
  if (run->sweep->room) {
    cc_v *room = (cc_v *)((char *)run->sweep->room + (ALIGNMENT - (uintptr_t)run->sweep->room % ALIGNMENT));
    run->values = room, run->adjoints = room + starts[1], run->frame_adjoints = room + starts[3];
    for (int stage = 0; stage <= CC_STAGES; stage++) run->frames[stage] = room + starts[2] + stage * frame;
    run->stage_adjoints = room + starts[4], run->first_steps = (int64_t *)(room + starts[5]);
    run->records = room + starts[6], run->sampled = run->stage_adjoints + (CC_STAGES + 1) * read * width;
    run->steps_by_system = (double *)(room + starts[7]), run->most_read = read;
  }
  return starts[CC_COUNT_OF(sizes)];
}

int64_t cc_sweep_room(const cc_tape *tape, const cc_sweep *sweep) {
  cc_sweep without = *sweep;
  without.room = NULL;
  cc_lanes_run run = {.tape = tape, .sweep = &without, .width = width_for(sweep)};
  return lay_out(&run) * CC_LANES + ALIGNMENT / (int64_t)sizeof(double);
}

static double *lanes_of(const cc_lanes_run *run, cc_v *slots, int64_t slot) { return (double *)(slots + slot * run->width); }

/* Returns the segment. */
static int64_t turn_to(cc_lanes_run *run, const cc_instruction *advance) {
  const int64_t segment = advance->operands[0], system = advance->operands[2];
  run->system = run->tape->systems + system, run->step = run->steps_by_system + system;
  run->advance = segment * run->tape->system_count + system;
  return segment;
}

static void run_main(cc_lanes_run *run) {
  const cc_code *code = &run->tape->main;
  for (int64_t first = 1 + code->inputs, slot = first; slot <= code->slots; slot++) {
    if (slot < code->slots && code->instructions[slot].operation != CC_TAPE_ADVANCE) continue;
    if (first < slot) cc_forwards(code, first, slot, run->values, run->width);
    if (slot < code->slots) cc_advance(run, turn_to(run, code->instructions + slot), run->values + (slot + 1) * run->width);
    slot += slot < code->slots ? code->instructions[slot].operands[1] : 0, first = slot + 1;
  }
}

static void retrace_main(cc_lanes_run *run) {
  const cc_code *code = &run->tape->main;
  int64_t end = code->slots;
  for (int64_t slot = end - 1; slot > code->inputs; slot--) {
    const int64_t operation = code->instructions[slot].operation;
    if (operation != CC_TAPE_NOTHING && operation != CC_TAPE_ADVANCE) continue;
    cc_backwards(code, slot + 1, end, run->values, run->adjoints, run->width);
    end = slot -= code->instructions[slot].operands[1];
    cc_retrace(run, turn_to(run, code->instructions + slot), run->adjoints + (slot + 1) * run->width);
  }
  cc_backwards(code, 1 + code->inputs, end, run->values, run->adjoints, run->width);
}

static void run_block(cc_lanes_run *run, int64_t first) {
  cc_sweep *sweep = run->sweep;
  const cc_code *code = &run->tape->main;
  const int lanes = run->width * CC_LANES, count = (int)(sweep->sets - first < lanes ? sweep->sets - first : lanes);
  run->steps = 0;
  for (int64_t n = 0; n < run->tape->system_count; n++) run->steps_by_system[n] = sweep->longest_step;
  memset(run->effort, 0, sizeof run->effort);
  for (int i = 0; i < run->width; i++) run->alive[i] = cc_in_use(i, count);
  for (int lane = 0; lane < lanes; lane++) { /* spare lanes repeat the last set, which keeps them off slow paths */
    const double *inputs = sweep->inputs + (first + (lane < count ? lane : count - 1)) * code->inputs;
    for (int64_t n = 0; n < code->inputs; n++) lanes_of(run, run->values, 1 + n)[lane] = inputs[n];
  }
  run_main(run);
  for (int lane = 0; lane < count; lane++) {
    double *outputs = sweep->outputs + (first + lane) * sweep->wanted;
    for (int64_t n = 0; n < sweep->wanted; n++)
      outputs[n] = code->outputs[n].weight * lanes_of(run, run->values, code->outputs[n].first)[lane];
    if (!run->alive[lane / CC_LANES][lane % CC_LANES]) outputs[0] = CC_NAN;
  }
  if (run->steps > sweep->steps) sweep->steps = run->steps;
  if (!sweep->seeded || sweep->steps > sweep->capacity) return;
  for (int lane = 0; lane < count; lane++)
    for (int64_t n = 0; n < sweep->seeded; n++)
      lanes_of(run, run->adjoints, code->outputs[n].first)[lane] +=
          code->outputs[n].weight * sweep->seeds[(first + lane) * sweep->seeded + n];
  retrace_main(run);
  for (int lane = 0; lane < count; lane++)
    for (int64_t n = 0; n < sweep->differentiated; n++)
      sweep->gradients[(first + lane) * sweep->differentiated + n] = lanes_of(run, run->adjoints, 1 + n)[lane];
  memset(run->adjoints, 0, (size_t)((1 + code->inputs) * run->width) * sizeof(cc_v));
}

/* The room begins as zeros, and each sweep leaves the adjoints in it so. */
void cc_run_sweep(const cc_tape *tape, cc_sweep *sweep) {
  cc_lanes_run run = {.tape = tape, .sweep = sweep, .width = width_for(sweep)};
  lay_out(&run);
  for (int i = 0; i < run.width; i++) {
    run.values[i] = CC_V(1.0);
    for (int stage = 0; stage <= CC_STAGES; stage++) run.frames[stage][i] = CC_V(1.0);
  }
  sweep->steps = 0;
  for (int64_t first = 0; first < sweep->sets; first += run.width * CC_LANES) run_block(&run, first);
}
