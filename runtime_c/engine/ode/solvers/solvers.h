/* The solvers, each one file behind cc_solver, with their linear algebra, their error and the choice between them. */
#pragma once
#include "../slopes/slopes.h"

extern const cc_solver cc_dop853, cc_rodas5p;

/* across_strata.c */
int64_t cc_across_vectors(const cc_ode *ode, int64_t rows);
void cc_pack_unknowns(const cc_ode *ode, const cc_v *rows, cc_v *packed, int is_slope);
void cc_unpack_unknowns(const cc_ode *ode, const cc_v *packed, cc_v *rows);
void cc_slopes_across(cc_ode *ode, double time, cc_v *slopes);

/* sparse_lu.c */
int cc_plan_matrix(cc_matrix *matrix, int64_t size, int64_t stride, const int64_t *starts, const int64_t *rows);
void cc_free_matrix(cc_matrix *matrix);
void cc_factorise(cc_matrix *matrix, int64_t stride, double diagonal);
void cc_solve(const cc_matrix *matrix, int64_t stride, cc_v *values);

/* jacobian.c */
cc_matrix *cc_choose_matrix(cc_ode *ode);
void cc_linearise(cc_ode *ode);
void cc_derivative_along(cc_ode *ode, const cc_v *direction, double step, cc_v *out);
void cc_find_jacobian(cc_ode *ode, double step);

/* step_error.c */
typedef struct {
  double size; /* relative to the tolerance; infinite for a NaN */
  int lane;
} cc_step_error;
cc_step_error cc_measure_error(cc_ode *ode);
int64_t cc_worst_unknown(const cc_ode *ode, int lane);

/* stiffness.c */
void cc_choose_solver(cc_ode *ode, double taken, double longest);
