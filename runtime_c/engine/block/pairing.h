/* Common random numbers, for jobs that differ only in their parameters and covariates and share their stops.
 *
 * A paired job has no one stream. Time is cut into moments, which are its steps and stops, and each has a key. Every
 * purpose within a moment seeds a stream from that key, so what one draws or skips cannot shift another.
 * No purpose may come up twice under one key, or two draws would share their bits. */
#pragma once
#include "../../samplers/random.h"
#include "block.h"

/* With each, what its index is. */
typedef enum {
  CC_FOR_MOMENT,    /* its number; or, for the redraws of random quantities, -1 less their stop's */
  CC_FOR_ROW,       /* of an initial value, a noise or an observation */
  CC_FOR_FLOW,      /* transition */
  CC_FOR_CUT_BACK,  /* compartment */
  CC_FOR_EVENTS,    /* none */
  CC_FOR_FRACTION,  /* effect */
  CC_FOR_MOVERS,    /* effect: their cohorts and stages */
  CC_FOR_QUEUE,     /* queue */
  CC_FOR_PASSAGE,   /* twice the passage, plus 1 if backwards */
  CC_FOR_COHORT,    /* the tick of its arrival */
  CC_FOR_ADMISSION, /* the pass */
  CC_PURPOSES
} cc_purpose;

CC_INLINE uint64_t cc_subkey(uint64_t key, cc_purpose purpose, int64_t index) {
  return cc_mix(key + ((uint64_t)index * CC_PURPOSES + purpose + 1) * CC_SPLITMIX_STEP);
}

CC_INLINE void cc_next_moment(cc_block *block) {
  if (block->job->paired) block->key = cc_subkey(block->first_key, CC_FOR_MOMENT, ++block->moment);
}

/* Moves on to a key under which every purpose is unused. */
CC_INLINE void cc_narrow_key(cc_block *block, cc_purpose purpose, int64_t index) {
  block->key = cc_subkey(block->key, purpose, index);
}

/* The block's stream, which a paired job seeds afresh for this purpose. */
CC_INLINE cc_rng *cc_stream_for(cc_block *block, cc_purpose purpose, int64_t index) {
  if (block->job->paired) cc_seed_paired(&block->rng, cc_subkey(block->key, purpose, index));
  return &block->rng;
}
