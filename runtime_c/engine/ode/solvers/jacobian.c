/* The Jacobian, from the generated tangents: one evaluation for each colour of columns.
 *
 * While the state slides, or flows pass through an empty compartment, the slopes are not the generated ones. Then it
 * is a full matrix of differences, as it is with survivals and with a lag of 0. */
#include "solvers.h"

enum { LARGEST_FULL_MATRIX = 500, MOST_PATTERN_ENTRIES = 4000000 };

/* Lists the slopes that a row reaches, by way of the rows that are computed from it. */
static int64_t reached_slopes(const cc_ode *ode, int64_t u, int64_t *marks, int64_t *pending, int64_t *found) {
  const cc_sparse readers = ode->equations->readers;
  const int64_t rows = ode->block->wiring->rows;
  int64_t count = 0, waiting = 0;
  for (pending[waiting++] = u; waiting;) {
    const int64_t row = pending[--waiting];
    CC_EACH_ENTRY(e, readers, row) {
      const int64_t reader = readers.columns[e];
      if (marks[reader] == u + 1) continue;
      marks[reader] = u + 1;
      if (reader < rows) pending[waiting++] = reader;
      if (reader >= rows && reader - rows < ode->equations->coupled) found[count++] = reader - rows;
    }
  }
  return count;
}

static void plan_jacobian(cc_ode *ode, cc_matrix *matrix) {
  const int64_t size = ode->equations->coupled, rows = ode->block->wiring->rows;
  const int is_full = matrix == &ode->full;
  if (is_full ? size > LARGEST_FULL_MATRIX : !ode->equations->readers.starts) return;
  const int64_t room = size * size < MOST_PATTERN_ENTRIES ? size * size : MOST_PATTERN_ENTRIES;
  int64_t *starts = calloc((size_t)(2 * size + 1 + room + 3 * rows), sizeof(int64_t)), u = 0;
  if (!starts) return;
  int64_t *pattern = starts + size + 1, *marks = pattern + room + size, *pending = marks + 2 * rows;
  for (; u < size && starts[u] <= room; u++) {
    for (int64_t row = 0; is_full && row < size; row++) pattern[starts[u] + row] = row;
    starts[u + 1] = starts[u] + (is_full ? size : reached_slopes(ode, u, marks, pending, pattern + starts[u]));
  }
  if (u == size) cc_plan_matrix(matrix, size, ode->stride, starts, pattern);
  free(starts);
}

/* The matrix for the equations as they are now, or NULL if it would be too large. */
cc_matrix *cc_choose_matrix(cc_ode *ode) {
  cc_mask fed = {0};
  if (ode->held_count)
    CC_EACH_VALUE(j, ode, ode->compartments) fed |= ode->lower[j] > 0.0;
  cc_matrix *matrix = ode->sliding || cc_any(fed) || ode->survivals || ode->lags_by_nothing ? &ode->full : &ode->sparse;
  if (!matrix->tried) matrix->tried = 1, plan_jacobian(ode, matrix);
  return ode->matrix = matrix->colours ? matrix : NULL;
}

/* Tangents read the rows that the slopes at the start of the step leave. */
void cc_linearise(cc_ode *ode) {
  cc_load_state(ode, ode->state);
  cc_slopes(ode, ode->time, ode->probe);
}

static void difference_along(cc_ode *ode, const cc_v *direction, double step, cc_v *out) {
  const int64_t coupled = ode->matrix->size * ode->stride;
  cc_v shift[CC_BLOCK_VECTORS];
  cc_load_state(ode, ode->state);
  CC_EACH_VECTOR(i, ode->block) {
    cc_v longest = CC_V(1e-300);
    for (int64_t j = i; j < coupled; j += ode->stride) {
      const cc_v size = cc_abs(ode->state[j]) + step * cc_abs(ode->slopes[j]) + 1e3 * ode->block->job->atol;
      longest = cc_larger(longest, cc_where(~(ode->lower[j] > 0.0), cc_abs(direction[j]) / size));
    }
    shift[i] = 1e-7 / longest;
    for (int64_t j = i; j < coupled; j += ode->stride)
      *cc_loaded(ode, j) += cc_where(~(ode->lower[j] > 0.0), shift[i] * direction[j]);
  }
  cc_slopes(ode, ode->time, out);
  CC_EACH_VECTOR(i, ode->block)
    for (int64_t j = i; j < ode->unknowns * ode->stride; j += ode->stride)
      out[j] = (out[j] - ode->slopes[j]) / shift[i];
}

/* The change of all slopes with the coupled unknowns. Where there is none, as for a root at 0, it is taken as 0. */
void cc_derivative_along(cc_ode *ode, const cc_v *direction, double step, cc_v *out) {
  const cc_wiring *wiring = ode->block->wiring;
  if (ode->matrix == &ode->full) {
    difference_along(ode, direction, step, out);
  } else {
    if (direction != cc_tangent_row(ode, 0)) cc_copy_rows(ode, cc_tangent_row(ode, 0), direction, ode->matrix->size);
    cc_call(cc_generated.tangents, ode->block);
    for (int64_t n = 0; n < ode->held_count; n++)
      CC_EACH_ENTRY(e, wiring->changed_by, ode->held[n])
        CC_EACH_VECTOR(i, ode->block) {
          cc_v *flow = cc_tangent_row(ode, wiring->count_row + wiring->changed_by.columns[e]) + i;
          if (wiring->changed_by.values[e] < 0)
            *flow = cc_where(ode->supply[ode->held[n] * ode->stride + i] != 0.0, *flow);
        }
    cc_balance(ode, cc_tangent_row(ode, 0), out);
  }
  CC_EACH_VALUE(j, ode, ode->unknowns) out[j] = cc_where(cc_abs(out[j]) < CC_INFINITY, out[j]);
}

void cc_find_jacobian(cc_ode *ode, double step) {
  const cc_matrix *matrix = ode->matrix;
  const int64_t stride = ode->stride;
  cc_v *seeds = matrix == &ode->full ? ode->stage_state : cc_tangent_row(ode, 0), largest = {0};
  cc_linearise(ode);
  for (int64_t colour = 0; colour < matrix->colours; colour++) {
    for (int64_t u = 0; u < matrix->size; u++) cc_fill_rows(ode, seeds + u * stride, matrix->colour[u] == colour, 1);
    cc_derivative_along(ode, seeds, step, ode->error);
    for (int64_t n = matrix->colour_starts[colour]; n < matrix->colour_starts[colour + 1]; n++)
      for (int64_t i = 0; i < stride; i++)
        matrix->jacobian[matrix->coloured_entries[n] * stride + i] = ode->error[matrix->coloured_rows[n] * stride + i];
  }
  for (int64_t u = 0; u < matrix->size; u++)
    CC_EACH_VECTOR(i, ode->block) {
      cc_v sum = {0};
      for (int64_t e = matrix->starts[u]; e < matrix->starts[u + 1]; e++)
        sum += cc_abs(matrix->jacobian[e * stride + i]);
      largest = cc_larger(largest, cc_where(ode->alive[i], sum));
    }
  ode->spectral_bound = 0, ode->has_jacobian = 1;
  for (int lane = 0; lane < CC_LANES; lane++) ode->spectral_bound = fmax(ode->spectral_bound, largest[lane]);
}
