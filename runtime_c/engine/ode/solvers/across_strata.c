/* A single run has lanes to spare, so its unknowns are packed side by side. The counters begin a vector of their own.
 * `across` begins with the model's rows as plain numbers. */
#include "solvers.h"

int64_t cc_across_vectors(const cc_ode *ode, int64_t rows) {
  return cc_vectors_for((int)ode->controlled) + cc_vectors_for((int)(rows - ode->controlled));
}

static int64_t first_counter(const cc_ode *ode) { return cc_across_vectors(ode, ode->controlled) * CC_LANES; }

/* The last vector of the state runs into the rows after it, which so keep their values. */
void cc_pack_unknowns(const cc_ode *ode, const cc_v *rows, cc_v *packed, int is_slope) {
  double *values = (double *)packed;
  for (int64_t u = 0; u < ode->controlled; u++) values[u] = rows[u][0];
  for (int64_t u = ode->controlled; u < first_counter(ode); u++) values[u] = is_slope ? 0 : ode->block->x[u][0];
  for (int64_t u = ode->controlled; u < ode->unknowns; u++)
    values[first_counter(ode) + u - ode->controlled] = rows[u][0];
}

void cc_unpack_unknowns(const cc_ode *ode, const cc_v *packed, cc_v *rows) {
  const double *values = (const double *)packed;
  for (int64_t u = 0; u < ode->controlled; u++) rows[u] = CC_V(values[u]);
  for (int64_t u = ode->controlled; u < ode->unknowns; u++)
    rows[u] = CC_V(values[first_counter(ode) + u - ode->controlled]);
}

/* As cc_slopes, while nothing slides and nothing is held. */
void cc_slopes_across(cc_ode *ode, double time, cc_v *slopes) {
  const cc_wiring *wiring = ode->block->wiring;
  const cc_sparse terms = ode->equations->terms;
  double *rows = (double *)ode->across, *out = (double *)slopes;
  cc_read_at(ode, time);
  cc_generated.flows_across(ode->block, rows);
  for (int64_t u = 0, e = 0; u < ode->controlled; u++) {
    double sum = 0;
    for (const int64_t end = terms.starts[u + 1]; e < end; e++) sum += terms.values[e] * rows[terms.columns[e]];
    out[u] = sum;
  }
  if (ode->unknowns > ode->controlled)
    memcpy(out + first_counter(ode), rows + wiring->count_row, (size_t)wiring->transitions * sizeof(double));
}
