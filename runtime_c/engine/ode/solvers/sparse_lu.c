/* LU factors of d I - J, where the pattern of J is fixed. All lanes share one order of elimination, by least degree,
 * so there is no pivoting. A small pivot shows as a large error, and the shorter step that follows enlarges d. */
#include "solvers.h"

#define MOST_OPERATIONS 3e9
#define MOST_MATRIX_VECTORS 2e7

typedef struct {
  int64_t count, room, *items;
} index_list;

static int push_index(index_list *list, int64_t item) {
  if (list->count == list->room) {
    int64_t *items = realloc(list->items, (size_t)(2 * list->room + 4) * sizeof *items);
    if (!items) return 0;
    list->items = items, list->room = 2 * list->room + 4;
  }
  return list->items[list->count++] = item, 1;
}

/* Takes out `pivot`, and adds those of `more` that are new. No mark has the value of `stamp` yet. */
static int merge_neighbours(index_list *graph, int64_t u, int64_t pivot, const index_list *more, int64_t *marks,
                            int64_t stamp) {
  index_list *own = graph + u;
  int64_t kept = 0;
  marks[u] = marks[pivot] = stamp;
  for (int64_t n = 0; n < own->count; n++)
    if (marks[own->items[n]] != stamp) marks[own->items[kept++] = own->items[n]] = stamp;
  own->count = kept;
  for (int64_t n = 0; more && n < more->count; n++)
    if (marks[more->items[n]] != stamp && !push_index(own, more->items[n])) return 0;
  return 1;
}

/* Leaves in each list the columns of that row of U, and in `lower` those of L in their order. */
static int eliminate_by_degree(cc_matrix *matrix, int64_t stride, index_list *graph, index_list *lower,
                               int64_t *marks) {
  const int64_t size = matrix->size;
  int64_t stamp = 0, done = 0, *eliminated = matrix->diagonal;
  double entries = 0;
  for (int64_t u = 0; u < size; u++) merge_neighbours(graph, u, u, NULL, marks, ++stamp);
  while (done < size) {
    int64_t least = size;
    for (int64_t u = 0; u < size; u++) least = !eliminated[u] && graph[u].count < least ? graph[u].count : least;
    for (int64_t u = 0; u < size; u++) {
      if (eliminated[u] || graph[u].count > least) continue;
      eliminated[u] = 1, matrix->order[done++] = u;
      matrix->operations += (double)graph[u].count * (double)graph[u].count, entries += 2 * (double)graph[u].count + 1;
      if (matrix->operations > MOST_OPERATIONS || entries * (double)stride > MOST_MATRIX_VECTORS) return 0;
      for (int64_t n = 0; n < graph[u].count; n++)
        if (!merge_neighbours(graph, graph[u].items[n], u, graph + u, marks, ++stamp) ||
            !push_index(lower + graph[u].items[n], u))
          return 0;
    }
  }
  return 1;
}

static int lay_out_factors(cc_matrix *matrix, int64_t stride, const index_list *upper, const index_list *lower) {
  const int64_t size = matrix->size;
  for (int64_t u = 0; u < size; u++) {
    matrix->diagonal[u] = matrix->starts[u] + lower[u].count;
    matrix->starts[u + 1] = matrix->diagonal[u] + 1 + upper[u].count;
  }
  const int64_t entries = matrix->starts[size];
  matrix->columns =
      calloc((size_t)entries * sizeof(int64_t) + (size_t)(2 * entries * stride + size + 1) * sizeof(cc_v), 1);
  if (!matrix->columns) return 0;
  char *rest = (char *)(matrix->columns + entries);
  matrix->jacobian = (cc_v *)(rest + (sizeof(cc_v) - (uintptr_t)rest % sizeof(cc_v)));
  matrix->factors = matrix->jacobian + entries * stride, matrix->work = matrix->factors + entries * stride;
  for (int64_t u = 0, e = 0; u < size; u++) {
    for (int64_t n = 0; n < lower[u].count; n++) matrix->columns[e++] = lower[u].items[n];
    matrix->columns[e++] = u;
    for (int64_t n = 0; n < upper[u].count; n++) matrix->columns[e++] = upper[u].items[n];
  }
  return 1;
}

/* Each column takes the first colour that none of its rows has met. Then the entries are listed by colour. */
static void colour_columns(cc_matrix *matrix, const int64_t *starts, const int64_t *rows, const index_list *by_row,
                           int64_t *marks) {
  const int64_t size = matrix->size;
  int64_t *places = matrix->colour_starts;
  for (int64_t u = 0; u < size; u++) marks[u] = -1;
  for (int64_t u = 0; u < size; u++) {
    for (int64_t e = starts[u]; e < starts[u + 1]; e++)
      for (const int64_t *other = by_row[rows[e]].items; *other < u; other++) marks[matrix->colour[*other]] = u;
    while (marks[matrix->colour[u]] == u) matrix->colour[u]++;
    if (matrix->colour[u] == matrix->colours) matrix->colours++;
    places[matrix->colour[u] + 2] += starts[u + 1] - starts[u];
  }
  for (int64_t c = 2; c <= matrix->colours; c++) places[c] += places[c - 1];
  for (int64_t row = 0; row < size; row++) {
    for (int64_t e = matrix->starts[row]; e < matrix->starts[row + 1]; e++) marks[matrix->columns[e]] = e;
    for (int64_t n = 0; n < by_row[row].count; n++) {
      const int64_t column = by_row[row].items[n], place = places[matrix->colour[column] + 1]++;
      matrix->coloured_entries[place] = marks[column], matrix->coloured_rows[place] = row;
    }
  }
}

/* The pattern is given by columns. Returns 0 if the factors would be too large. */
int cc_plan_matrix(cc_matrix *matrix, int64_t size, int64_t stride, const int64_t *starts, const int64_t *rows) {
  index_list *graph = calloc(3 * (size_t)size + 1, sizeof *graph);
  matrix->size = size, matrix->order = calloc(6 * (size_t)size + 3 + 2 * (size_t)starts[size], sizeof(int64_t));
  int planned = graph && matrix->order;
  if (planned) {
    index_list *lower = graph + size, *by_row = lower + size;
    int64_t *marks = matrix->order + size;
    matrix->diagonal = marks + size, matrix->colour = matrix->diagonal + size, matrix->starts = matrix->colour + size;
    matrix->colour_starts = matrix->starts + size + 1, matrix->coloured_entries = matrix->colour_starts + size + 2;
    matrix->coloured_rows = matrix->coloured_entries + starts[size];
    for (int64_t u = 0; u < size; u++)
      for (int64_t e = starts[u]; planned && e < starts[u + 1]; e++)
        planned = push_index(graph + u, rows[e]) && push_index(graph + rows[e], u) && push_index(by_row + rows[e], u);
    planned = planned && eliminate_by_degree(matrix, stride, graph, lower, marks) &&
              lay_out_factors(matrix, stride, graph, lower);
    if (planned) colour_columns(matrix, starts, rows, by_row, marks);
  }
  for (int64_t n = 0; graph && n < 3 * size; n++) free(graph[n].items);
  free(graph);
  return planned;
}

void cc_free_matrix(cc_matrix *matrix) { free(matrix->order), free(matrix->columns); }

/* The diagonal is kept as its inverse. */
void cc_factorise(cc_matrix *matrix, int64_t stride, double diagonal) {
  const int64_t *starts = matrix->starts, *diagonals = matrix->diagonal, *columns = matrix->columns;
  cc_v *work = matrix->work;
  for (int64_t n = 0; n < matrix->size; n++)
    for (int64_t i = 0, u = matrix->order[n]; i < stride; i++) {
      cc_v *factors = matrix->factors + i;
      for (int64_t e = starts[u]; e < starts[u + 1]; e++) work[columns[e]] = -matrix->jacobian[e * stride + i];
      work[u] += diagonal;
      for (int64_t e = starts[u]; e < diagonals[u]; e++) {
        const int64_t pivot = columns[e];
        const cc_v factor = work[pivot] *= factors[diagonals[pivot] * stride];
        for (int64_t f = diagonals[pivot] + 1; f < starts[pivot + 1]; f++)
          work[columns[f]] -= factor * factors[f * stride];
      }
      work[u] = 1.0 / work[u];
      for (int64_t e = starts[u]; e < starts[u + 1]; e++) factors[e * stride] = work[columns[e]];
    }
}

void cc_solve(const cc_matrix *matrix, int64_t stride, cc_v *values) {
  const int64_t *starts = matrix->starts, *diagonals = matrix->diagonal, *columns = matrix->columns;
  const cc_v *factors = matrix->factors;
  for (int64_t n = 0; n < matrix->size; n++)
    for (int64_t u = matrix->order[n], e = starts[u]; e < diagonals[u]; e++)
      for (int64_t i = 0; i < stride; i++)
        values[u * stride + i] -= factors[e * stride + i] * values[columns[e] * stride + i];
  for (int64_t n = matrix->size - 1; n >= 0; n--) {
    const int64_t u = matrix->order[n];
    for (int64_t e = diagonals[u] + 1; e < starts[u + 1]; e++)
      for (int64_t i = 0; i < stride; i++)
        values[u * stride + i] -= factors[e * stride + i] * values[columns[e] * stride + i];
    for (int64_t i = 0; i < stride; i++) values[u * stride + i] *= factors[diagonals[u] * stride + i];
  }
}
