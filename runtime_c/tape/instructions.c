/* The arithmetic of a tape, in both directions. */
#include "tape.h"

#define OPERAND(n) (in->weights[n] * values[in->operands[n] * width + i])
#define GIVE(n, change) (adjoints[in->operands[n] * width + i] += (change) * in->weights[n])

CC_INLINE cc_mask is_finite(cc_v x) { return cc_abs(x) < CC_INFINITY; }

/* As in negative_binomial_density. Outside the mean's domain it is NaN. */
CC_INLINE cc_v deviance(double y, cc_v mean, cc_v given_size) {
  const cc_v size = cc_min(given_size, CC_V(1e21)), trials = (size + y) / (size + mean), ratio = trials * mean * (1 / y);
  const cc_v found = size * ((trials - 1.0) - cc_vlog(trials)) + y * ((ratio - 1.0) - cc_vlog(ratio));
  return cc_select((mean >= 0.0) & (mean <= CC_LARGEST_COUNT), found, CC_V(CC_NAN));
}

/* The costly functions are kept out of the loop over instructions, whose registers they would take. */
static __attribute__((__noinline__)) void call_forwards(const cc_instruction *in, cc_v *values, int64_t slot, int width) {
  cc_v *y = values + slot * width;
  if (in->operation == CC_TAPE_EXP)
    for (int i = 0; i < width; i++) y[i] = cc_vexp(OPERAND(0));
  else if (in->operation == CC_TAPE_DEVIANCE)
    for (int i = 0; i < width; i++) y[i] = deviance(in->constant, OPERAND(0), OPERAND(1));
  else
    for (int i = 0; i < width; i++) y[i] = cc_function(in, (cc_v[]){OPERAND(0), OPERAND(1), OPERAND(2)});
}

static __attribute__((__noinline__)) void call_backwards(const cc_instruction *in, const cc_v *values, cc_v *adjoints,
                                                         int64_t slot, int width) {
  const cc_v *bar = adjoints + slot * width, *y = values + slot * width;
  if (in->operation == CC_TAPE_EXP)
    for (int i = 0; i < width; i++) GIVE(0, cc_chain(bar[i], y[i]));
  else if (in->operation == CC_TAPE_DEVIANCE)
    for (int i = 0; i < width; i++) {
      const cc_v mean = OPERAND(0), size = cc_min(OPERAND(1), CC_V(1e21)), excess = (in->constant - mean) / (size + mean);
      GIVE(0, cc_chain(bar[i], -size * excess / mean));
      if (cc_is_wanted(in, 1)) GIVE(1, cc_chain(bar[i], (1.0 + excess) - 1.0 - cc_vlog(1.0 + excess)));
    }
  else
    for (int i = 0; i < width; i++) {
      if (!cc_any(bar[i] != 0.0)) continue;
      cc_v slopes[3] = {{0}, {0}, {0}};
      cc_function_slopes(in, (cc_v[]){OPERAND(0), OPERAND(1), OPERAND(2)}, y[i], slopes);
      for (int n = 0; n < 3; n++)
        if (cc_is_wanted(in, n)) GIVE(n, cc_chain(bar[i], slopes[n]));
    }
}

CC_INLINE void run_forwards(const cc_code *code, int64_t first, int64_t end, cc_v *restrict values, const int width) {
  const cc_instruction *restrict instructions = code->instructions;
  for (int64_t slot = first; slot < end; slot++) {
    const cc_instruction *in = instructions + slot;
    cc_v y[CC_WIDE];
    switch (in->operation) {
    case CC_TAPE_ADD:
      CC_EACH(i, width) y[i] = OPERAND(0) + OPERAND(1) + OPERAND(2);
      break;
    case CC_TAPE_MULTIPLY:
      CC_EACH(i, width) y[i] = values[in->operands[0] * width + i] * values[in->operands[1] * width + i];
      break;
    case CC_TAPE_PER_HEAD:
      CC_EACH(i, width) y[i] = cc_where(OPERAND(1) != 0.0, OPERAND(0) * OPERAND(1));
      break;
    case CC_TAPE_DIVIDE:
      CC_EACH(i, width) y[i] = OPERAND(0) / OPERAND(1);
      break;
    case CC_TAPE_SELECT:
      CC_EACH(i, width) y[i] = cc_select(OPERAND(0) != 0.0, OPERAND(1), OPERAND(2));
      break;
    case CC_TAPE_DOT:
      CC_EACH(i, width) y[i] = CC_V(0.0);
      for (const cc_term *term = code->terms + in->operands[0]; term < code->terms + in->operands[1]; term++)
        CC_EACH(i, width) y[i] += term->weight * values[term->first * width + i] * values[term->second * width + i];
      break;
    default:
      call_forwards(in, values, slot, width);
      continue;
    }
    CC_EACH(i, width) values[slot * width + i] = y[i];
  }
}

CC_INLINE void run_backwards(const cc_code *code, int64_t first, int64_t end, const cc_v *restrict values,
 cc_v *restrict adjoints, const int width) {
  const cc_instruction *restrict instructions = code->instructions;
  for (int64_t slot = end - 1; slot >= first; slot--) {
    const cc_instruction *in = instructions + slot;
    cc_v bar[CC_WIDE];
    CC_EACH(i, width) bar[i] = adjoints[slot * width + i];
    switch (in->operation) {
    case CC_TAPE_ADD:
      CC_UNROLLED
      for (int n = 0; n < 3; n++)
        if (cc_is_wanted(in, n)) CC_EACH(i, width) GIVE(n, bar[i]);
      break;
    case CC_TAPE_MULTIPLY:
      CC_EACH(i, width) {
        const int64_t a = in->operands[0] * width + i, b = in->operands[1] * width + i;
        adjoints[a] += cc_chain(bar[i], values[b]), adjoints[b] += cc_chain(bar[i], values[a]);
      }
      break;
    case CC_TAPE_PER_HEAD:
      CC_EACH(i, width) {
        const cc_v rate = OPERAND(0), head = OPERAND(1);
        GIVE(0, bar[i] * head), GIVE(1, cc_where(is_finite(rate), bar[i] * rate));
      }
      break;
    case CC_TAPE_DIVIDE:
      CC_EACH(i, width) {
        const cc_v share = cc_where(bar[i] != 0.0, bar[i] / OPERAND(1));
        GIVE(0, share), GIVE(1, cc_chain(share, -values[slot * width + i]));
      }
      break;
    case CC_TAPE_SELECT:
      CC_EACH(i, width) GIVE(1, cc_where(OPERAND(0) != 0.0, bar[i])), GIVE(2, cc_where(OPERAND(0) == 0.0, bar[i]));
      break;
    case CC_TAPE_DOT:
      for (const cc_term *at = code->terms + in->operands[0]; at < code->terms + in->operands[1]; at++) {
        const cc_term term = *at;
        cc_v *first = adjoints + term.first * width, *second = adjoints + term.second * width;
        CC_EACH(i, width) first[i] += cc_chain(bar[i], term.weight * values[term.second * width + i]);
        if (term.second) CC_EACH(i, width) second[i] += cc_chain(bar[i], term.weight * values[term.first * width + i]);
      }
      break;
    default:
      call_backwards(in, values, adjoints, slot, width);
    }
    CC_EACH(i, width) adjoints[slot * width + i] = CC_V(0.0);
  }
}

void cc_forwards(const cc_code *code, int64_t first, int64_t end, cc_v *values, int width) {
  width == 1 ? run_forwards(code, first, end, values, 1) : run_forwards(code, first, end, values, CC_WIDE);
}

void cc_backwards(const cc_code *code, int64_t first, int64_t end, const cc_v *values, cc_v *adjoints, int width) {
  width == 1 ? run_backwards(code, first, end, values, adjoints, 1)
             : run_backwards(code, first, end, values, adjoints, CC_WIDE);
}
