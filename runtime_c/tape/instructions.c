/* The arithmetic of a tape, in both directions. */
#include "tape.h"

#define OPERAND(n) (in->weights[n] * values[in->operands[n] * width + i])
#define GIVE(n, change) (adjoints[in->operands[n] * width + i] += cc_chain(change, CC_V(in->weights[n])))

CC_INLINE cc_mask is_finite(cc_v x) { return cc_abs(x) < CC_INFINITY; }

CC_INLINE void run_forwards(const cc_code *code, int64_t first, int64_t end, cc_v *values, const int width) {
  for (int64_t slot = first; slot < end; slot++) {
    const cc_instruction copy = code->instructions[slot], *in = &copy; /* which no store can then change */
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
      for (int i = 0; i < width; i++)
        values[slot * width + i] = cc_function(code->instructions + slot, (cc_v[]){OPERAND(0), OPERAND(1), OPERAND(2)});
      continue;
    }
    CC_EACH(i, width) values[slot * width + i] = y[i];
  }
}

CC_INLINE void run_backwards(const cc_code *code, int64_t first, int64_t end, const cc_v *values, cc_v *adjoints,
                             const int width) {
  for (int64_t slot = end - 1; slot >= first; slot--) {
    const cc_instruction copy = code->instructions[slot], *in = &copy;
    cc_v bar[CC_WIDE];
    CC_EACH(i, width) bar[i] = adjoints[slot * width + i], adjoints[slot * width + i] = CC_V(0.0);
    switch (in->operation) {
    case CC_TAPE_ADD:
      CC_EACH(i, width) GIVE(0, bar[i]), GIVE(1, bar[i]);
      if (cc_is_wanted(in, 2)) CC_EACH(i, width) GIVE(2, bar[i]);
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
        CC_EACH(i, width) adjoints[term.first * width + i] += cc_chain(bar[i], term.weight * values[term.second * width + i]);
        if (term.second)
          CC_EACH(i, width) adjoints[term.second * width + i] += cc_chain(bar[i], term.weight * values[term.first * width + i]);
      }
      break;
    default:
      for (int i = 0; i < width; i++) {
        if (!cc_any(bar[i] != 0.0)) continue;
        cc_v slopes[3] = {{0}, {0}, {0}};
        cc_function_slopes(code->instructions + slot, (cc_v[]){OPERAND(0), OPERAND(1), OPERAND(2)},
                           values[slot * width + i], slopes);
        for (int n = 0; n < 3; n++)
          if (cc_is_wanted(in, n)) GIVE(n, cc_chain(bar[i], slopes[n]));
      }
    }
  }
}

void cc_forwards(const cc_code *code, int64_t first, int64_t end, cc_v *values, int width) {
  width == 1 ? run_forwards(code, first, end, values, 1) : run_forwards(code, first, end, values, CC_WIDE);
}

void cc_backwards(const cc_code *code, int64_t first, int64_t end, const cc_v *values, cc_v *adjoints, int width) {
  width == 1 ? run_backwards(code, first, end, values, adjoints, 1)
             : run_backwards(code, first, end, values, adjoints, CC_WIDE);
}
