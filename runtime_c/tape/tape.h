/* Runs a tape forwards for its values and backwards for their gradient, with one set of inputs in each lane.
 *
 * A slot is `width` vectors. That is 1 for a few sets, and CC_WIDE otherwise, so that sixteen sets share the cost of
 * reading an instruction. Functions that take it are inlined, so that it is a constant in them. */
#pragma once
#include <string.h>

#include "../distributions/distributions.h"
#include "../distributions/tails.h"

enum { CC_WIDE = 16 / CC_LANES, CC_STAGES = 6 };

#define CC_EACH(i, width) CC_UNROLLED for (int i = 0; i < (width); i++)

/* One block of sets. */
typedef struct {
  const cc_tape *tape;
  const cc_system *system; /* that is being solved */
  cc_sweep *sweep;
  int width;
  cc_v *values, *adjoints;                    /* of the main code */
  cc_v *frames[CC_STAGES + 1], *frame_adjoints; /* of the slopes: for each stage, and for the end of the step */
  cc_v *stage_adjoints, *records;
  cc_v *sampled; /* by stage and state: what the samples within a step add to the adjoint of the slope */
  int64_t *first_steps; /* by CC_TAPE_ADVANCE, and one more */
  int64_t advance, steps, most_read;
  double *step, *steps_by_system, effort[CC_WIDE * CC_LANES];
  cc_mask alive[CC_WIDE];
} cc_lanes_run;

/* functions.c and densities.c. The operands come with their weights. The slope in a constant may be left unset. */
cc_v cc_function(const cc_instruction *instruction, const cc_v *x);
void cc_function_slopes(const cc_instruction *instruction, const cc_v *x, cc_v y, cc_v *slopes);
cc_v cc_law_function(const cc_instruction *instruction, const cc_v *x);
void cc_law_slopes(const cc_instruction *instruction, const cc_v *x, cc_v y, cc_v *slopes);
cc_v cc_digamma(cc_v x);
cc_v cc_slope_by_differences(cc_v (*function)(const cc_instruction *, const cc_v *), const cc_instruction *instruction,
                             const cc_v *x, int which, cc_v step);

/* instructions.c: the slots from `first` up to `end`, among which is no CC_TAPE_ADVANCE. The way back leaves their
 * adjoints at 0. */
void cc_forwards(const cc_code *code, int64_t first, int64_t end, cc_v *values, int width);
void cc_backwards(const cc_code *code, int64_t first, int64_t end, const cc_v *values, cc_v *adjoints, int width);

/* segments.c. `end` is the first slot of the state after the segment, which the samples follow. */
void cc_advance(cc_lanes_run *run, int64_t segment, cc_v *end);
void cc_retrace(cc_lanes_run *run, int64_t segment, cc_v *end_adjoints);

CC_INLINE int cc_is_wanted(const cc_instruction *instruction, int operand) { return instruction->operands[operand] != 0; }

/* A branch that is not taken has no say, even where its slope is infinite or NaN. */
CC_INLINE cc_v cc_chain(cc_v adjoint, cc_v slope) { return cc_where(adjoint != 0.0, adjoint * slope); }
