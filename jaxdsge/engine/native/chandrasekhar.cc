// From a stationary start, the states' covariance changes each period by
//
//     factor' middle factor,
//
// whose rank is the number of series (Morf, Sidhu and Kailath 1974). So a period costs states^2 x series, and
// the covariance itself is never formed. Each change in the observed series adds as many rows to the factor.
#include "chandrasekhar.h"

namespace jaxdsge {
namespace {

// rows * loading', without transposing the loading in each period.
Variable moved_by(const Variable& rows, const Variable& loading, const Variable& by_state) {
  const Variable out(product(rows.value, by_state.value), rows.moves() || loading.moves());
  on_the_way_back(out, [=] {
    rows.receive_product(out.adjoint, loading.value);
    by_state.receive_product(tr(rows.value), out.adjoint);
  });
  return out;
}

}  // namespace

bool begins_run(const FilterProblem& problem, int t) {
  return t + 1 < problem.periods() && (t == 0 || !problem.observes_alike(t, t - 1));
}

Filtered filter_by_chandrasekhar(const FilterProblem& problem) {
  const int m = problem.series;
  const int n = problem.states;
  const FilterPhase& phase = problem.phases[0];
  const Variable by_state = transposed(phase.loading);
  // Of the series with themselves and with the states, given the past.
  Variable series_cov =
      plus_times(phase.noise_cov.row_block(0, m), phase.loading.row_block(0, m) * problem.cov, by_state);
  Variable rows = problem.means;  // the factor above the states' mean
  Variable middle = zeros(0, 0);
  Variable last_precision = zeros(m, m);
  Variable deviance = filled(1, 1, kLogTwoPi * problem.counted_cells());
  double amplification = 0;

  for (int t = 0; t < problem.periods(); ++t) {
    const int rank = middle.rows();
    const Variable moved = moved_by(rows, phase.loading, by_state);
    const Variable onto_series = moved.block(0, 0, rank, m);
    const Variable means = moved.row_block(rank, 1) + problem.offsets.row_block(t, 1);
    const Variable weighted = middle * onto_series;
    const Variable factor =
        plus_times(moved.block(0, m, rank, n), onto_series * last_precision, series_cov.col_block(m, n), -1);
    series_cov = plus_times(series_cov, transposed(weighted), moved.row_block(0, rank));

    const Variable with_states = series_cov.col_block(m, n);
    const Precision precision = precision_of(series_cov.col_block(0, m), problem.observed_at(t));
    const Variable solved = means.col_block(0, m) * precision.matrix;
    const Variable mean = plus_times(means.col_block(m, n), solved, with_states, -1);
    if (t >= problem.presample) deviance = deviance + dot(solved, means.col_block(0, m)) + precision.log_det;
    // Rounding in the first covariance stays for good, so it is measured against the least forecast variance.
    for (int i = 0; i < m; ++i) {
      const double share = precision.variances[i] > 0 ? phase.gross[i] / precision.variances[i] : kInfinity;
      if (problem.observed_at(t)[i]) amplification = max_or_nan(amplification, share);
    }

    if (begins_run(problem, t)) {
      const Observed earlier = t == 0 ? Observed(allocate<bool>(m, false)) : problem.observed_at(t - 1);
      const Variable as_before = precision_of(series_cov.col_block(0, m), earlier).matrix;
      middle = block_diagonal(middle - sandwich(weighted, as_before), as_before - precision.matrix);
      rows = stacked({factor, with_states, mean});
    } else {
      middle = middle - sandwich(weighted, precision.matrix);
      rows = stacked({factor, mean});
    }
    last_precision = precision.matrix;
  }
  if (!(amplification < kMostAmplification)) return {filled(1, 1, kNaN)};
  return {-0.5 * deviance};
}

}  // namespace jaxdsge
