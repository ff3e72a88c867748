// A model's shocks given its data, as `standardised_shocks` in `jaxdsge.estimation.latent_scales.gibbs`.
//
// With r(t) the derivative of the log likelihood of all periods in period t's constant, the shocks' mean is
//
//     shock_cov impact' r(t)    (Koopman 1993).
//
// A draw is one from their own law, plus that mean for the data less the series that it would give (Durbin
// and Koopman 2002).
#include <algorithm>

#include "normal.h"
#include "posterior.h"
#include "reader.h"
#include "routines.h"
#include "square_root.h"

namespace jaxdsge {
namespace {

struct ShockKeys {
  Indices words;  // two each for the first states, the shocks and the errors; none for the mean
  double share;   // of a variance, that is rounding

  Matrix normals(int key, int rows, int cols) const {
    const Span<double> numbers = allocate<double>(std::ptrdiff_t{rows} * cols);
    draw_normals(numbers, words.part(std::ptrdiff_t{2} * key, 2));
    return read_matrix(numbers.begin(), rows, cols);
  }

  Matrix with_cov(const Matrix& normal_row, const Matrix& cov, bool pivots) const {
    return product(normal_row.col_block(0, cov.rows), transposed_root(cov, pivots, share));
  }
};

// Draws `shocks` from their own law, and takes what they and a draw of all else explain off `outcomes`.
void draw_unconditionally(const LinearSystem& system, const Sample& sample, const ShockKeys& keys,
                          const Matrix& shocks, const Matrix& outcomes) {
  const int m = outcomes.cols;
  const int n = system.start.cov.rows();
  const Matrix states = keys.with_cov(keys.normals(0, 1, n), system.start.cov.value, true);
  const Matrix for_shocks = keys.normals(1, shocks.rows, shocks.cols);
  const Matrix for_errors = keys.normals(2, shocks.rows, m);
  for (int t = 0; t < shocks.rows; ++t) {
    const Scratch scratch;
    const Phase& phase = system.phases[sample.phase[t]];
    const Matrix drawn = keys.with_cov(for_shocks.row_block(t, 1), phase.shock_cov.value, false);
    const Matrix errors = keys.with_cov(for_errors.row_block(t, 1), phase.error_cov.value, false);
    const Matrix both = plus_product(product(states, tr(phase.loading.value)), drawn, tr(phase.impact.value));
    copy(shocks.block(t, 0, 1, drawn.cols), drawn);
    copy(states, both.col_block(m, n));
    for (int i = 0; i < m; ++i) {
      if (sample.observed[std::ptrdiff_t{t} * m + i]) outcomes(t, i) -= both[i] + errors[i];
    }
  }
}

// r(t) in row t; no data if a forecast covariance is singular.
Matrix scores_by_period(const LinearSystem& system, const Sample& sample, const Matrix& outcomes) {
  const int periods = sample.phase.size();
  const Variable constants(uninitialised(periods, system.phases[0].constant.cols()), true);
  LinearSystem by_period{allocate<Phase>(periods), system.start};
  const Span<int> own_phase = allocate<int>(periods);
  for (int t = 0; t < periods; ++t) {
    Phase& phase = by_period.phases[t] = system.phases[sample.phase[t]];
    copy(constants.value.row_block(t, 1), phase.constant.value);
    phase.constant = constants.row_block(t, 1);
    own_phase[t] = t;
  }
  const Variable found =
      log_likelihood(by_period, {outcomes, sample.observed, own_phase, 0, {}, Method::kStepwise});
  if (!std::isfinite(found.value[0])) return {};
  differentiate(found);
  return constants.adjoint;
}

}  // namespace

void run_smoothed_shocks(Call& call) {
  const Span<const double> parameters = call.numbers({kAnySize}).entries;
  const Indices words = call.description();
  const ShockKeys keys{words, call.numbers({}).entries[0]};
  require(words.empty() || words.size() == 6, "other than three keys");
  const Posterior posterior(call, parameters.size());
  const int count = posterior.layout().shocks;
  const Span<double> standardised = call.result({posterior.periods(), count});
  double* const has_variance = call.result({posterior.periods(), count}).begin();
  std::fill(standardised.begin(), standardised.end(), kNaN);

  const auto [status, system, sample] = posterior.filterable_at(parameters.begin());
  if (status != Status::kOk) return;
  int most = 0;  // a wide start has more shocks than the model
  for (const Phase& phase : system.phases) most = std::max(most, phase.shock_cov.rows());
  const Matrix shocks = zeros(sample.phase.size(), most);
  const Matrix outcomes = clone(sample.outcomes.value);
  if (!words.empty()) draw_unconditionally(system, sample, keys, shocks, outcomes);
  const Matrix scores = scores_by_period(system, sample, outcomes);
  if (scores.data == nullptr) return;
  for (int t = 0, cell = 0; t < shocks.rows; ++t) {
    const Scratch scratch;
    const Phase& phase = system.phases[sample.phase[t]];
    const Matrix mean = product(product(scores.row_block(t, 1), phase.impact.value), phase.shock_cov.value);
    for (int j = 0; j < count; ++j, ++cell) {
      const double variance = phase.shock_cov.value(j, j);
      has_variance[cell] = variance > 0 ? 1 : 0;
      standardised[cell] = (shocks(t, j) + mean[j]) / (variance > 0 ? std::sqrt(variance) : 1);
    }
  }
}

}  // namespace jaxdsge
