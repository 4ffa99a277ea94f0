/* The words that the generated equations are written in, beyond those of model.h.
 *
 * In a single run with strata the model's rows are plain numbers side by side, and the lanes run across strata. */
#pragma once
#include "../../block/block.h"

CC_INLINE cc_v cc_load_lanes(const double *from) {
  cc_v values;
  __builtin_memcpy(&values, from, sizeof values);
  return values;
}

CC_INLINE void cc_store_lanes(double *to, cc_v values, ptrdiff_t left) {
  if (left >= CC_LANES)
    __builtin_memcpy(to, &values, sizeof values);
  else
    for (int lane = 0; lane < CC_LANES - 1; lane++) /* up to `left`, GCC 12 would warn of lanes past the last */
      if (lane < left) to[lane] = values[lane];
}

#define CC_ACROSS(index, size) for (ptrdiff_t index = 0; index < (size); index += CC_LANES)
/* What does not lie side by side is read a lane at a time. */
#define CC_GATHER(index, size, value) \
  __extension__({ \
    cc_v cc_gathered = {0}; \
    const ptrdiff_t cc_first = index; \
    for (int cc_lane = 0; cc_lane < CC_LANES; cc_lane++) { \
      CC_INDEX index = cc_first + cc_lane < (size) ? cc_first + cc_lane : (size)-1; \
      cc_gathered[cc_lane] = SCALAR(value); \
    } \
    cc_gathered; \
  })

/* A flow that takes from an empty compartment may have a rate such as 0 / 0. */
CC_INLINE cc_v cc_total_flow(cc_v rate, cc_mask occupied) {
  return cc_where(occupied | ((rate >= 0.0) & (rate < CC_INFINITY)), rate);
}
