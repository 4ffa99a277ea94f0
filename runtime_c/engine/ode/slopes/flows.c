/* From the generated flows to slopes: mixed where the state slides, limited where a compartment is empty, and summed.
 */
#include "flows.h"

enum { MOST_SWEEPS = 400 };

static void swap_sides(cc_ode *ode, int p) {
  CC_EACH_VALUE(j, ode, ode->switches) {
    const cc_mask member = ode->surface_of[j] == p + 1.0;
    const cc_v base = ode->modes[j];
    ode->modes[j] = cc_select(member, ode->far_modes[j], base);
    ode->far_modes[j] = cc_select(member, base, ode->far_modes[j]);
  }
}

/* Each surface adds its weight times the difference that its far side makes. */
void cc_mix_rows(cc_ode *ode, int64_t first) {
  cc_block *block = ode->block;
  const cc_wiring *wiring = block->wiring;
  const int64_t rows = wiring->count_row + wiring->transitions - first, stride = ode->stride;
  cc_v *terms = cc_row(block, first), total[CC_BLOCK_VECTORS];
  int mixed = 0;
  for (int p = 0; p < ode->sliding; p++) {
    const cc_v *weight = ode->weights + p * stride;
    cc_mask used = {0};
    CC_EACH_VECTOR(i, block) used |= weight[i] != 0.0;
    if (!cc_any(used)) continue;
    if (!mixed++) cc_fill_rows(ode, ode->mixture, 0, rows), cc_fill_rows(ode, total, 0, 1);
    swap_sides(ode, p), cc_find_flows(ode), swap_sides(ode, p);
    CC_EACH_VECTOR(i, block) {
      total[i] += weight[i];
      for (int64_t j = i; j < rows * stride; j += stride)
        ode->mixture[j] += cc_where(weight[i] != 0.0, weight[i] * terms[j]);
    }
  }
  cc_find_flows(ode);
  for (int64_t row = 0; mixed && row < rows; row++) {
    if (row + first >= wiring->rate_row && row + first < wiring->count_row) continue;
    CC_EACH_VECTOR(i, block)
      terms[row * stride + i] = (1.0 - total[i]) * terms[row * stride + i] + ode->mixture[row * stride + i];
  }
}

void cc_mix_flows(cc_ode *ode) { cc_mix_rows(ode, ode->block->wiring->slope_row); }

/* `rows` are the block's, or their tangents. */
void cc_balance(const cc_ode *ode, const cc_v *rows, cc_v *slopes) {
  const cc_sparse terms = ode->equations->terms;
  const int64_t stride = ode->stride;
  if (cc_generated.balance)
    cc_generated.balance(rows, slopes, stride);
  else
    for (int64_t u = 0; u < ode->controlled; u++)
      for (int64_t i = 0; i < stride; i++) {
        cc_v sum = {0};
        CC_EACH_ENTRY(e, terms, u) sum += terms.values[e] * rows[terms.columns[e] * stride + i];
        slopes[u * stride + i] = sum;
      }
  if (ode->block->job->counts_flows)
    cc_copy_rows(ode, slopes + (ode->controlled + ode->survivals) * stride,
                 rows + ode->block->wiring->count_row * stride, ode->block->wiring->transitions);
}

/* A flow as the shares of its sources leave it, apart from that of one compartment. */
static cc_v shared_flow(const cc_ode *ode, int64_t k, int64_t apart, int i) {
  const cc_sparse changes = ode->block->wiring->changes;
  cc_v share = CC_V(1.0);
  CC_EACH_ENTRY(e, changes, k)
    if (changes.values[e] < 0 && changes.columns[e] != apart) share *= ode->share[changes.columns[e] * ode->stride + i];
  return cc_where(share != 0.0, share * cc_counts(ode->block, k)[i]);
}

/* Returns whether the share has changed. In a circle of empty compartments the shares near their limit as a
 * geometric series does, so now and then the rest of the series is added. */
static int update_share(cc_ode *ode, int64_t c, int i, int extrapolates) {
  const cc_sparse changed_by = ode->block->wiring->changed_by;
  const int64_t j = c * ode->stride + i;
  cc_v in = {0}, out = {0};
  CC_EACH_ENTRY(e, changed_by, c)
    *(changed_by.values[e] > 0 ? &in : &out) +=
        fabs(changed_by.values[e]) * shared_flow(ode, changed_by.columns[e], c, i);
  const cc_v available = (ode->inflow[j] = in) + ode->supply[j], most = CC_V(ode->most_share);
  cc_v share = cc_where(available > CC_NO_INFLOW, cc_select(out * most > available, available / out, most));
  share = cc_select(ode->supply[j] < CC_INFINITY, share, CC_V(1.0));
  const cc_v change = share - ode->share[j], ratio = cc_min(change / ode->share_change[j], CC_V(1 - 1e-6));
  const cc_mask moving = cc_abs(change) > 1e-14 * share;
  if (extrapolates) {
    const cc_v rest = cc_where(moving & (ratio > 0.3) & (cc_abs(change) <= 1.001 * cc_abs(ode->share_change[j])),
                               change * ratio / (1.0 - ratio));
    share = cc_min(cc_larger(share + rest, CC_V(0.0)), most);
  }
  ode->share[j] = share, ode->share_change[j] = change;
  return cc_any(moving & ode->alive[i]);
}

/* A held compartment passes on what comes in, and its supply. The shares rise from 0, so that nobody goes round a
 * circle of empty compartments. */
void cc_limit_flows(cc_ode *ode) {
  cc_block *block = ode->block;
  const cc_sparse changed_by = block->wiring->changed_by;
  for (int64_t n = 0; n < ode->held_count; n++)
    CC_EACH_VECTOR(i, block) {
      const int64_t c = ode->held[n], j = c * ode->stride + i;
      ode->share[j] = cc_where(ode->supply[j] == CC_INFINITY, CC_V(1.0));
      /* What is in proportion to the trace that stands in for its content is no flow. */
      CC_EACH_ENTRY(e, changed_by, c) {
        cc_v *flow = cc_counts(block, changed_by.columns[e]) + i;
        if (changed_by.values[e] < 0) *flow = cc_where(~(cc_abs(*flow) < 1e40 * ode->lower[j]), *flow);
      }
    }
  for (int sweep = 1, moving = 1; moving && sweep < MOST_SWEEPS; sweep++) {
    moving = 0;
    for (int64_t n = 0; n < ode->held_count; n++)
      CC_EACH_VECTOR(i, block) moving |= update_share(ode, ode->held[n], i, sweep % 16 == 0);
  }
  for (int64_t n = 0; n < ode->held_count; n++)
    CC_EACH_ENTRY(e, changed_by, ode->held[n])
      CC_EACH_VECTOR(i, block) {
        const cc_v share = ode->share[ode->held[n] * ode->stride + i];
        cc_v *flow = cc_counts(block, changed_by.columns[e]) + i;
        if (changed_by.values[e] < 0) *flow = cc_where(share != 0.0, share * *flow);
      }
}

/* The slopes with the weights as they are. */
void cc_mixed_slopes(cc_ode *ode, cc_v *slopes) {
  if (CC_RARELY(ode->sliding))
    cc_mix_flows(ode);
  else
    cc_find_flows(ode);
  if (CC_RARELY(ode->held_count)) cc_limit_flows(ode);
  cc_balance(ode, ode->block->x, slopes);
  if (CC_RARELY(ode->survivals)) cc_survival_slopes(ode, slopes);
  for (int64_t n = 0; n < ode->held_count; n++)
    CC_EACH_VECTOR(i, ode->block) {
      const int64_t j = ode->held[n] * ode->stride + i;
      const cc_mask is_rounding = cc_abs(slopes[j]) <= 1e-11 * ode->inflow[j] + CC_NO_INFLOW;
      slopes[j] = cc_where(~(is_rounding & (ode->supply[j] == 0.0)), slopes[j]);
    }
}
