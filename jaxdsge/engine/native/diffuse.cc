#include "diffuse.h"

namespace jaxdsge {
namespace {

// A few periods on from the start, by when every shock has reached the series; 1 if none does.
Matrix series_variances(const FilterProblem& problem) {
  const FilterPhase& phase = problem.phases[problem.phases.size() - 1];
  Matrix joint = block_diagonal(zeros(problem.series, problem.series), problem.cov.value).value;
  for (int period = 0; period < 4; ++period) {
    const Matrix cov = joint.block(problem.series, problem.series, problem.states, problem.states);
    joint = plus_product(phase.noise_cov.value, product(phase.loading.value, cov), tr(phase.loading.value));
  }
  const Matrix variances = uninitialised(1, problem.series);
  for (int i = 0; i < problem.series; ++i) variances[i] = joint(i, i) > 0 ? joint(i, i) : 1;
  return variances;
}

void eliminate_revealed(const Matrix& effects, int series) {
  int pivot = 0;
  for (int j = 1; j < effects.cols; ++j) {
    if (std::abs(effects(series, j)) > std::abs(effects(series, pivot))) pivot = j;
  }
  if (effects(series, pivot) == 0) return;
  const Matrix shares = clone(effects.row_block(series, 1));
  for (int j = 0; j < effects.cols; ++j) shares[j] /= effects(series, pivot);
  for (int i = 0; i < effects.rows; ++i) {
    const double revealed = effects(i, pivot);
    for (int j = 0; j < effects.cols; ++j) {
      const double left = effects(i, j) - revealed * shares[j];
      effects(i, j) = std::abs(left) <= kCancelled * std::abs(effects(i, j)) ? 0 : left;
    }
  }
}

// The log of the integral over the part of delta that the first `periods` reveal, from their squares.
Variable log_integral(const Variable& squares, const Variable& metric, Indices revealed_at, int periods) {
  const int k = metric.rows();
  const Span<bool> is_revealed = allocate<bool>(k);
  for (int j = 0; j < k; ++j) is_revealed[j] = revealed_at[j] < periods;
  const Variable information = squares.block(1, 1, k, k);
  const Variable linear = squares.block(0, 1, 1, k);
  const Precision covariance = precision_of(information, is_revealed);
  // The prior's scale counts only across the directions that the data say nothing about.
  const Indices hidden = indices_where(k, [=](int j) { return !is_revealed[j]; });
  const Variable unseen = take_rows(plus_times(identity(k), information, covariance.matrix, -1), hidden);
  const Variable log_volume = precision_of(metric).log_det - precision_of(sandwich(unseen, metric)).log_det;
  return 0.5 * (log_volume - covariance.log_det + dot(linear * covariance.matrix, linear));
}

}  // namespace

Indices reveal(const Matrix& effects, Observed observed) {
  const Matrix before = clone(effects);
  for (int i = 0; i < observed.size(); ++i) {
    if (observed[i]) eliminate_revealed(effects, i);
  }
  return indices_where(effects.cols, [&](int j) {
    return largest(before.col_block(j, 1)) != 0 && largest(effects.col_block(j, 1)) == 0;
  });
}

Revelation revelation_of(const FilterProblem& problem) {
  const int m = problem.series;
  const int k = problem.means.rows() - 1;
  const Span<int> periods = allocate<int>(k, problem.periods());
  const Matrix variances = zeros(1, k);
  const Scratch scratch;
  const Matrix of_series = series_variances(problem);
  const Matrix unknown = transposed(problem.means.value.row_block(1, k));
  for (int t = 0; t < problem.periods() && largest(unknown) != 0; ++t) {
    const Scratch of_period;
    const Matrix before = product_without_rounding(problem.at(t).loading.value, unknown, kCancelled);
    const Matrix after = clone(before);
    for (const int j : reveal(after, problem.observed_at(t))) {
      double most = 0;
      for (int i = 0; i < m; ++i) most = max_or_nan(most, before(i, j) * before(i, j) / of_series[i]);
      periods[j] = t;
      variances[j] = 1 / most;
    }
    copy(unknown, after.row_block(m, problem.states));
  }
  return {periods, variances};
}

// The periods after the presample are conditioned on it.
Variable integrated_out(const Filtered& filtered, const Variable& metric, const Revelation& revelation,
                        const FilterProblem& problem) {
  const Variable whole = log_integral(filtered.all_squares, metric, revelation.periods, problem.periods());
  if (problem.presample == 0) return whole;
  return whole - log_integral(filtered.presample_squares, metric, revelation.periods, problem.presample);
}

}  // namespace jaxdsge
