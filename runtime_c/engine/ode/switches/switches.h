/* What is frozen during a step, and where it changes: modes, surfaces, empty compartments and segments of time. */
#pragma once
#include "../slopes/slopes.h"

/* modes.c */
cc_v cc_mode_margin(int64_t kind, cc_v mode, cc_v gap);
void cc_classify(cc_ode *ode);
void cc_end_surface(cc_ode *ode, int p, int lane, int side);
void cc_end_surfaces(cc_ode *ode);

/* empties.c */
int cc_hold_empties(cc_ode *ode);
void cc_list_held(cc_ode *ode);
void cc_lift_limits(cc_ode *ode);

/* settle.c */
void cc_settle(cc_ode *ode);

/* crossings.c */
void cc_mark_start(cc_ode *ode);
double cc_find_crossing(cc_ode *ode, double step, int *lane);

/* segments.c */
void cc_open_segment(cc_ode *ode, double end);
