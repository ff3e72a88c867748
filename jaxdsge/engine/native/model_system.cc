// All variables are measured from an origin: their mean in the first phase, where they have one.
#include "model_system.h"

#include <algorithm>
#include <optional>

#include "diffuse.h"
#include "law_of_motion.h"
#include "stein.h"
#include "unit_roots.h"

namespace jaxdsge {
namespace {

constexpr double kCancelledLoading = 1e-11;

// Solves each regime at most once, and only if some phase needs it to last.
class Motions {
 public:
  Motions(const Layout& layout, Span<const Coefficients> regimes)
      : layout_(layout), regimes_(regimes), lasting_(allocate<std::optional<Motion>>(regimes.size())) {}

  const Motion& lasting(int regime) {
    std::optional<Motion>& known = lasting_[regime];
    if (!known) known = lasting_motion(layout_, regimes_[regime]);
    return *known;
  }

  // From the last phase back, since an announcement's periods share one recursion.
  Span<Motion> by_phase() {
    const Span<Motion> found = allocate<Motion>(layout_.phases.size());
    for (int p = found.size() - 1; p >= 0; --p) {
      const Timing& phase = layout_.phases[p];
      if (phase.foreseen.empty()) {
        found[p] = lasting(phase.regime);
        continue;
      }
      const bool is_known = p + 1 < found.size() && is_foreseen(layout_.phases[p + 1], phase.foreseen);
      found[p] =
          motion_before(is_known ? found[p + 1] : first_of(phase.foreseen), layout_, regimes_[phase.regime]);
    }
    return found;
  }

 private:
  static bool is_foreseen(const Timing& next, Indices foreseen) {
    return next.regime == foreseen[0] &&
           std::equal(next.foreseen.begin(), next.foreseen.end(), foreseen.begin() + 1, foreseen.end());
  }

  // In the first of some periods with these regimes, of which the last one stays.
  Motion first_of(Indices chain) {
    Motion motion = lasting(chain[chain.size() - 1]);
    for (int j = chain.size() - 2; j >= 0; --j) motion = motion_before(motion, layout_, regimes_[chain[j]]);
    return motion;
  }

  const Layout& layout_;
  Span<const Coefficients> regimes_;
  Span<std::optional<Motion>> lasting_;
};

// Columns.
struct Means {
  Variable origin;
  Variable of_wide_start;
};

Means means_of(const Motion& first, const Layout& layout) {
  const int k = layout.lagged.size();
  Means means{first.law.col_block(0, 1), zeros(layout.variables, 1)};
  if (!layout.has_mean || k == 0) return means;
  const Variable by_lag = first.law.col_block(1, k);
  const Variable transition = take_rows(by_lag, layout.lagged);
  const Variable constant = take_rows(means.origin, layout.lagged);
  const Variable before =
      rest_point(transition, constant, take_cols(first.units, layout.lagged), first.is_stationary);
  means.origin = plus_times(means.origin, by_lag, before);
  if (layout.start == StartKind::kWide && !first.is_stationary) {
    // A wide start is centred one period on from the least-squares rest point.
    const Variable gap = identity(k) - transition;
    const Variable nearest = largest(gap.value) > 1e-10 ? pseudo_inverse(gap, 1e-10) * constant : zeros(k, 1);
    means.of_wide_start = by_lag * (nearest - before);
  }
  return means;
}

// series = intercept + design (x - origin) + what shocks add directly.
struct Measurement {
  Variable intercept;
  Variable design;
};

Measurement measurement_of(const Motion& motion, const Coefficients& own, const Layout& layout,
                           const Variable& origin) {
  Measurement found{own.intercept, own.design};
  if (!layout.expected.empty()) {
    const Variable leads = own.ahead * motion.outlook;
    const Variable by_lag = leads.col_block(1, layout.lagged.size());
    found = {own.intercept + leads.col_block(0, 1),
             own.design + spread_cols(by_lag, layout.lagged, layout.variables)};
  }
  if (layout.has_constants) found.intercept = plus_times(found.intercept, found.design, origin);
  return found;
}

Variable shock_cov_in(const Timing& phase, const Coefficients& own) {
  if (phase.shocks_off.empty()) return own.shock_cov;
  const Matrix is_on = filled(1, own.shock_cov.rows(), 1);
  for (const int shock : phase.shocks_off) is_on[shock] = 0;
  return rescaled(own.shock_cov, is_on, is_on);
}

// On all the carried states.
Phase phase_of(const Motion& motion, const Timing& timing, const Coefficients& own, const Layout& layout,
               const Variable& origin) {
  const int k = layout.lagged.size();
  Variable law = motion.law;
  if (layout.has_constants) {
    const Variable constant =
        plus_times(law.col_block(0, 1) - origin, law.col_block(1, k), take_rows(origin, layout.lagged));
    law = side_by_side({constant, law.col_block(1, law.cols() - 1)});
  }
  const Measurement measurement = measurement_of(motion, own, layout, origin);
  const Variable direct = side_by_side({measurement.intercept, zeros(layout.series, k), own.shock_design});
  const Variable series = product_without_rounding(measurement.design, law, kCancelledLoading) + direct;
  const Variable rows = stacked({series, take_rows(law, layout.carried)});
  return {transposed(rows.col_block(0, 1)),
          take_cols(spread_cols(rows.col_block(1, k), layout.lagged, layout.variables), layout.carried),
          rows.col_block(1 + k, layout.shocks), shock_cov_in(timing, own), own.error_cov};
}

// The wide variance is that of the first period itself. As shocks of that period, the variables need no
// states.
Phase wide_phase(const Motion& motion, const Coefficients& own, const Layout& layout, const Means& means,
                 double variance) {
  const int n = layout.variables;
  const Measurement measurement = measurement_of(motion, own, layout, means.origin);
  const Variable level =
      product_without_rounding(measurement.design, means.of_wide_start, kCancelledLoading) +
      measurement.intercept;
  return {transposed(stacked({level, means.of_wide_start})), zeros(layout.series + n, n),
          side_by_side({stacked({own.shock_design, zeros(n, layout.shocks)}),
                        stacked({measurement.design, identity(n)})}),
          block_diagonal(shock_cov_in(layout.phases[0], own), clone(identity(n), variance)), own.error_cov};
}

// Under constraints all periods have the same shocks, so those of the `wide_phase` become the start.
void widen_the_states(LinearSystem& system, int shocks) {
  Phase& first = system.phases[0];
  const int n = first.loading.cols();
  system.start.cov = first.shock_cov.block(shocks, shocks, n, n);
  first = {first.constant, first.impact.col_block(shocks, n), first.impact.col_block(0, shocks),
           first.shock_cov.block(0, 0, shocks, shocks), first.error_cov};
}

// Dynare's convention: the flat prior has one scale in all directions among the states that move anything.
void make_diffuse(Start& start, const Variable& unit_roots, const Matrix& loading) {
  const Matrix moves_any = uninitialised(1, loading.cols);
  for (int j = 0; j < loading.cols; ++j) moves_any[j] = largest(loading.col_block(j, 1)) != 0 ? 1 : 0;
  start.directions = transposed(take_cols(unit_roots, basis_of(unit_roots.value)));
  start.metric = sandwich(start.directions, rescaled(identity(loading.cols), moves_any, moves_any));
}

// The stationary distribution of the first phase's states, off their unit roots.
void start_from_rest(ModelSystem& model, const Motion& first, const Coefficients& own, const Layout& layout) {
  const Phase& phase = model.system.phases[0];
  const int n = layout.carried.size();
  const bool is_diffuse = layout.start == StartKind::kDiffuse;
  Variable transition = phase.loading.row_block(layout.series, n);
  Variable impact = phase.impact.row_block(layout.series, n);
  // A shock that exists only in some periods has no part in the start.
  if (layout.scales > 0) impact = rescaled(impact, filled(1, n, 1), own.usual_scales);
  Start& start = model.system.start;
  if (is_diffuse || !first.is_stationary) {
    const Variable unit_roots = unit_root_projector(transition, take_cols(first.units, layout.carried));
    const Variable stable = identity(n) - unit_roots;
    transition = stable * transition;
    impact = stable * impact;
    if (is_diffuse) {
      make_diffuse(start, unit_roots, phase.loading.value);
    } else {
      model.unit_roots = unit_roots.value;
    }
  }
  start.cov = solve_lyapunov(transition, sandwich(impact, phase.shock_cov));
  start.is_stationary = !is_diffuse && layout.scales == 0;
  if (!is_finite(start.cov.value)) model.status = Status::kUnitRoot;
}

// The other states move neither these nor the series.
void keep_needed_states(ModelSystem& model, const Layout& layout) {
  const Indices needed = layout.needed;
  const Span<int> rows = allocate<int>(layout.series + needed.size());
  for (int i = 0; i < rows.size(); ++i)
    rows[i] = i < layout.series ? i : layout.series + needed[i - layout.series];
  for (Phase& phase : model.system.phases) {
    phase.constant = take_cols(phase.constant, rows);
    phase.loading = take_cols(take_rows(phase.loading, rows), needed);
    phase.impact = take_rows(phase.impact, rows);
  }
  Start& start = model.system.start;
  start.mean = take_cols(start.mean, needed);
  start.cov = take_cols(take_rows(start.cov, needed), needed);
  start.directions = take_cols(start.directions, needed);
  if (model.unit_roots.data != nullptr)
    model.unit_roots = take_cols(take_rows(model.unit_roots, needed), needed);
}

// Whether a later phase passes a unit root on to states that had none.
bool spreads_unit_roots(const Matrix& transition, const Matrix& unit_roots) {
  const Matrix moved = product_without_rounding(transition, unit_roots, kCancelled);
  const Matrix gap = plus_product(moved, unit_roots, moved, -1);
  const Matrix terms = plus_product(absolute(moved), absolute(unit_roots), absolute(moved));
  for (int i = 0; i < gap.rows; ++i) {
    for (int j = 0; j < gap.cols; ++j) {
      if (std::abs(gap(i, j)) > kCancelled * terms(i, j)) return true;
    }
  }
  return false;
}

}  // namespace

ModelSystem solve_model(const Layout& layout, Span<const Coefficients> regimes, double wide_variance) {
  Motions motions(layout, regimes);
  const int first_regime = layout.phases[0].regime;
  const Motion& first = motions.lasting(first_regime);
  if (first.status != Status::kOk) return {first.status};
  const Span<Motion> by_phase = motions.by_phase();
  for (const Motion& motion : by_phase) {
    if (motion.status != Status::kOk) return {motion.status};
  }

  const int n = layout.carried.size();
  const bool is_wide = layout.start == StartKind::kWide;
  const Means means = means_of(first, layout);
  ModelSystem model{
      Status::kOk,
      {allocate<Phase>(by_phase.size()), {zeros(1, n), zeros(n, n), zeros(0, n), zeros(0, 0), false}}};
  model.origin = means.origin;
  model.units = first.units;
  model.laws = allocate<Variable>(layout.blocks.ends.size());
  for (const int end : layout.blocks.ends) {
    const Motion& lasting = motions.lasting(layout.blocks.regimes[end]);
    if (lasting.status != Status::kOk) return {lasting.status};
    model.laws[end] = lasting.law;
  }
  for (int p = 0; p < by_phase.size(); ++p) {
    const Coefficients& own = regimes[layout.phases[p].regime];
    model.system.phases[p] = is_wide && p == 0
                                 ? wide_phase(first, own, layout, means, wide_variance)
                                 : phase_of(by_phase[p], layout.phases[p], own, layout, means.origin);
  }
  if (is_wide && layout.constraints.count > 0) widen_the_states(model.system, layout.shocks);
  if (!is_wide) start_from_rest(model, first, regimes[first_regime], layout);
  if (layout.needed.size() != n) keep_needed_states(model, layout);
  return model;
}

bool lacks_a_start(const ModelSystem& model) {
  if (model.unit_roots.data == nullptr) return false;
  const int n = model.unit_roots.rows;
  for (int p = 0; p < model.system.phases.size(); ++p) {
    const Scratch scratch;
    const Matrix loading = model.system.phases[p].loading.value;
    const int m = loading.rows - n;
    if (largest(product_without_rounding(loading.row_block(0, m), model.unit_roots, kCancelled)) != 0)
      return true;
    if (p > 0 && spreads_unit_roots(loading.row_block(m, n), model.unit_roots)) return true;
  }
  return false;
}

}  // namespace jaxdsge
