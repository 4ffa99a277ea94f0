/* Lags, fixed stays and reporting delays, as the rest of ode/ calls them. */
#pragma once
#include "../common/state.h"

/* setup.c */
int64_t cc_survival_count(const cc_history *history);
int cc_open_delayed(cc_ode *ode);

/* breakpoints.c */
void cc_note_jump(cc_ode *ode);
double cc_next_breakpoint(cc_ode *ode, double until);

/* due_flows.c */
void cc_read_past(cc_ode *ode, double time);
void cc_find_delayed_flows(cc_ode *ode);

/* queues.c */
extern const cc_delays cc_ode_delays;
int cc_release_due(cc_block *block);

/* survival.c */
void cc_reset_survival(const cc_ode *ode, cc_v *state);
void cc_survival_slopes(const cc_ode *ode, cc_v *slopes);
double cc_survival_error(const cc_ode *ode);
int cc_sample_arrivals(cc_ode *ode, int node);
int cc_age_members(cc_ode *ode);

/* reporting.c */
void cc_report_step(cc_ode *ode, double step, double end);
