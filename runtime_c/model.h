/* The words that generated code is written in.
 *
 * A model's names are macros, so every name that a macro here expands to must begin with cc or CC, or be listed as
 * reserved in compartc/codegen/names.py. Each value is a vector, with one particle to a lane. */
#pragma once
#include "engine/euler/snippets.h"
#include "engine/gillespie/direct.h"
#include "engine/ode/common/generated.h"
#include "vector/functions.h"

CC_INLINE cc_frame cc_all(const cc_block *block) { return cc_frame_of(block, block->vectors); }
CC_INLINE cc_frame cc_distinct(const cc_block *block) { return cc_frame_of(block, block->shared_vectors); }
CC_INLINE int cc_more(const cc_frame *f) { return f->left > 0; }
CC_INLINE void cc_onward(cc_frame *f) { f->left--, f->x++, f->arguments++, f->p += f->shared_step; }
CC_INLINE cc_v *cc_at(const cc_frame *f, ptrdiff_t row) { return f->x + row * f->stride; }
CC_INLINE cc_v *cc_shared_at(const cc_frame *f, ptrdiff_t row) { return f->p + row * f->shared_stride; }
CC_INLINE double cc_matrix_at(const cc_frame *f, ptrdiff_t offset) { return f->matrices[offset]; }
CC_INLINE const int64_t *cc_picks(const cc_frame *f) { return f->picks; }
CC_INLINE const int64_t *cc_block_picks(const cc_block *block) { return block->wiring->picks; }

#define FOR_PARTICLES for (cc_frame cc = cc_all(block); cc_more(&cc); cc_onward(&cc))
/* Runs once, unless the particles have parameters of their own. */
#define FOR_PARAMETER_SETS for (cc_frame cc = cc_distinct(block); cc_more(&cc); cc_onward(&cc))
#define FOR(index, size) for (ptrdiff_t index = 0; index < (size); index++)

#define OWN(row) (*cc_at(&cc, row))
#define SHARED(row) (*cc_shared_at(&cc, row))
#define MATRIX(offset) cc_matrix_at(&cc, offset)
/* Positions that a guard picks are listed in a table, so that a sparse guard costs only what it picks. */
#define PICKED(offset) cc_picks(&cc)[offset]
#define PICKED_IN_BLOCK(offset) cc_block_picks(block)[offset]
#define CC_UNUSED __attribute__((__unused__))
/* A part of a very long function, which the compiler must not put together again. */
#define CC_PART static __attribute__((__noinline__))
#define CC_INDEX CC_UNUSED const ptrdiff_t

#define t SHARED(CC_TIME_ROW)
#define dt SHARED(CC_DT_ROW)
#define WHOLE_NUMBERS SHARED(CC_WHOLE_ROW)
#define pi CC_PI

#define V(x) CC_V(x)
#define IF(condition, yes, no) cc_select(condition, V(yes), V(no))
#define TRUTH(condition) cc_where(condition, V(1.0))
#define SUM(index, size, term) \
  __extension__({ \
    cc_v cc_sum = {0}; \
    FOR(index, size) cc_sum += (term); \
    cc_sum; \
  })
#define CC_FOR_PICKED(index, table) \
  for (ptrdiff_t cc_pick = PICKED(table), cc_end = PICKED((table) + 1), CC_UNUSED index; \
       cc_pick < cc_end && (index = PICKED(cc_pick), 1); cc_pick++)
#define SUM_PICKED(index, table, term) \
  __extension__({ \
    cc_v cc_sum = {0}; \
    CC_FOR_PICKED(index, table) cc_sum += (term); \
    cc_sum; \
  })

/* Sums and powers for a whole block, into a spare row. Four sums run side by side and share the work of their loop. */
CC_INLINE cc_v *cc_argument_at(const cc_frame *f, ptrdiff_t row) { return f->arguments + row * f->stride; }
CC_INLINE cc_frame cc_later(cc_frame f, int by) {
  return f.left -= by, f.x += by, f.arguments += by, f.p += by * f.shared_step, f;
}
CC_INLINE int cc_fills(const cc_frame *f, int vectors) { return f->left >= vectors; }
#define CC_SPARE(row) (*cc_argument_at(&cc, 2 + (row)))
#define CC_SUMS_OF(width, row, loop, term) \
  for (; cc_fills(&cc, width); cc = cc_later(cc, width)) { \
    const cc_frame cc_first = cc; \
    cc_v cc_sums[width] = {{0}}; \
    loop { \
      CC_UNROLLED \
      for (int cc_next = 0; cc_next < width; cc_next++) { \
        CC_UNUSED const cc_frame cc = cc_later(cc_first, cc_next); \
        cc_sums[cc_next] += (term); \
      } \
    } \
    CC_UNROLLED \
    for (int cc_next = 0; cc_next < width; cc_next++) (&CC_SPARE(row))[cc_next] = cc_sums[cc_next]; \
  }
#define CC_SUMS(row, loop, term) \
  do { \
    cc_frame cc = cc_all(block); \
    CC_SUMS_OF(4, row, loop, term) \
    CC_SUMS_OF(1, row, loop, term) \
  } while (0)
CC_INLINE void cc_raise(const cc_frame f, int row) {
  cc_powers(f.left, f.arguments, cc_argument_at(&f, 1), cc_argument_at(&f, 2 + row));
}
#define CC_POWERS(row, base, exponent) \
  do { \
    FOR_PARTICLES \
      *cc_argument_at(&cc, 0) = (base), *cc_argument_at(&cc, 1) = (exponent); \
    cc_raise(cc_all(block), row); \
  } while (0)
#define SCALAR(x) V(x)[0]

/* The checker has shown that a computed position is on its axis; this holds even if C should round otherwise. */
CC_INLINE ptrdiff_t cc_position(double x, ptrdiff_t size) { return x > 0 ? (x < size ? (ptrdiff_t)x : size - 1) : 0; }
#define AT(position, size) cc_position(SCALAR(position), size)

CC_INLINE cc_law cc_law_of(const cc_frame *f, const cc_distribution *distribution, cc_v a, cc_v b, cc_v c) {
  f->arguments[0] = a, f->arguments[f->stride] = b, f->arguments[2 * f->stride] = c;
  return (cc_law){distribution, 0, 0};
}
CC_INLINE cc_law cc_inflated(const cc_frame *f, cc_v chance, cc_law law) {
  return f->arguments[3 * f->stride] = chance, law.inflated = 1, law;
}
CC_INLINE cc_law cc_floored(const cc_frame *f, cc_v floor, cc_law law) {
  return f->arguments[4 * f->stride] = floor, law.floored = 1, law;
}
#define LAW(distribution, a, b, c) cc_law_of(&cc, &distribution, V(a), V(b), V(c))
#define zero_inflated(chance, law) cc_inflated(&cc, V(chance), law)
#define floored(floor, law) cc_floored(&cc, V(floor), law)

/* Samplers work on a whole block, so these gather the arguments of all its particles first. */
#define CC_FIRST(name) \
  __extension__({ \
    cc_frame cc = cc_all(block); \
    &(name); \
  })
#define CC_WITH_LAW(action, name, law) \
  do { \
    cc_law cc_chosen = {0, 0, 0}; \
    FOR_PARTICLES \
      cc_chosen = (law); \
    action(block, cc_chosen, CC_FIRST(name)); \
  } while (0)
#define DRAW(name, law) CC_WITH_LAW(cc_draw, name, law)
#define DRAW_INITIAL(name, law) CC_WITH_LAW(cc_draw_initial, name, law)
#define DRAW_RANDOM(name, law) CC_WITH_LAW(cc_draw_random, name, law)
CC_INLINE int cc_is_due(const cc_block *block, int64_t row) { return block->redrawn == row; }
#define IS_DUE(row) cc_is_due(block, row)
#define DRAW_NOISE(name, law) CC_WITH_LAW(cc_draw_noise, name, law)
/* Adds the log density of the observation's value to the log likelihood, unless the value is missing. */
#define ADD_LOG_LIK(name, law) CC_WITH_LAW(cc_score, name, law)
/* While the data are scored, an observation that others read holds its value there. */
#define FROM_DATA(name) cc_from_data(block, CC_FIRST(name))
#define LEAVE_MISSING(name) \
  FOR_PARTICLES \
  name = V(CC_NAN)
/* What is missing for one particle is missing for all. */
#define NONE_MISSING(total) \
  __extension__({ \
    cc_frame cc = cc_all(block); \
    !__builtin_isnan(SCALAR(total)); \
  })

#define rgammawn(name, sigma) \
  do { \
    FOR_PARTICLES \
      cc_law_of(&cc, 0, V(sigma), V(0.0), V(0.0)); \
    cc_gamma_noise(block, CC_FIRST(name)); \
  } while (0)
#define rbrownian(name) cc_brownian_noise(block, CC_FIRST(name))

/* These two draw as the run's method says; the names are those of the default. */
#define reulermultinom(rows) cc_draw_exits(block, rows)
#define rpois_flow(transitions) cc_draw_others(block, transitions)
#define spread_over_stages(rows) cc_spread_over_stages(block, rows)
#define cut_back() cc_cut_back(block)
#define accumulate() cc_accumulate(block)
