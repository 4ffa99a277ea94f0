/* The one function through which the solvers see the equations. */
#pragma once
#include "flows.h"

/* All slopes at a time, for the state that is loaded. Leaves the flows in their count rows. */
CC_INLINE void cc_slopes(cc_ode *ode, double time, cc_v *slopes) {
  cc_read_at(ode, time);
  if (CC_RARELY(ode->sliding)) cc_find_weights(ode, time);
  cc_mixed_slopes(ode, slopes);
}
