/* What the files of the driver share. */
#pragma once
#include "delays/records.h"
#include "solvers/solvers.h"
#include "switches/switches.h"

/* memory.c */
int64_t cc_ode_rows(const cc_job *job);
cc_ode *cc_open_ode(cc_block *block);
void cc_close_ode(cc_block *block);

/* recording.c */
double cc_sample_step(cc_ode *ode, double step, double fraction);
int cc_keep_step(cc_ode *ode, double step, double end);
