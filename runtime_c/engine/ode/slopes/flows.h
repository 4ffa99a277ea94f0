/* Evaluates the generated flows at a time, with what a delay equation reads of its past. */
#pragma once
#include "../delays/delay_equations.h"

CC_INLINE void cc_read_at(cc_ode *ode, double time) {
  if (!ode->timed) return;
  if (ode->block->wiring->timed) cc_set_time(ode->block, cc_within_segment(ode, time), ode->block->job->dt);
  if (ode->delayed) cc_read_past(ode, cc_within_segment(ode, time));
}

/* Gaps, flows and derivatives, with the modes as they are. */
CC_INLINE void cc_find_flows(cc_ode *ode) {
  if (CC_RARELY(ode->delayed != NULL))
    cc_find_delayed_flows(ode);
  else
    cc_call(cc_generated.flows, ode->block);
}

/* flows.c */
void cc_mix_rows(cc_ode *ode, int64_t first);
void cc_mix_flows(cc_ode *ode);
void cc_balance(const cc_ode *ode, const cc_v *rows, cc_v *slopes);
void cc_limit_flows(cc_ode *ode);
void cc_mixed_slopes(cc_ode *ode, cc_v *slopes);

/* sliding.c */
void cc_find_gap_rates(cc_ode *ode, double time);
void cc_find_weights(cc_ode *ode, double time);
void cc_keep_weights(cc_ode *ode);
