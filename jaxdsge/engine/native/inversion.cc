#include "inversion.h"

#include <optional>

#include "inverse.h"

namespace jaxdsge {
namespace {

// Rounding leaves a singular Jacobian a determinant, whose log would pass for a very good fit.
constexpr double kSingularJacobian = 1e-13;

// A phase, on rows. Its series are the observed ones, and its shocks their partners.
struct InvertedPhase {
  Indices seen;
  Variable by_state;  // of all series and the states
  Variable undo;      // from the series' surprises to the shocks
  Variable by_shock;  // of the states
  Variable precision;
  Variable log_dets;  // of the shocks' covariance, and twice that of the slopes
};

std::optional<InvertedPhase> inverted_phase(const Phase& phase, Observed observed, Indices partners) {
  const int m = observed.size();
  const Indices seen = indices_where(m, [=](int i) { return observed[i]; });
  const Span<int> shocks = allocate<int>(seen.size());
  for (int i = 0; i < seen.size(); ++i) shocks[i] = partners[seen[i]];
  const Variable impact = take_cols(phase.impact, shocks);
  const Variable slopes = take_rows(impact, seen);
  const Variable cov = take_cols(take_rows(phase.shock_cov, shocks), shocks);

  const Matrix of_series = sandwich(slopes.value, cov.value).value;
  const Matrix variances = precision_of(of_series).variances;
  for (int i = 0; i < seen.size(); ++i) {
    if (!(variances[i] > kSingularJacobian * of_series(i, i))) return std::nullopt;
  }
  const Variable undo = transposed(inverse(slopes));
  const Variable log_det(filled(1, 1, inverse_and_log_det(slopes.value).log_det), slopes.moves());
  on_the_way_back(log_det, [=] { slopes.receive(undo.value, log_det.adjoint[0]); });
  const Precision precision = precision_of(cov);
  return InvertedPhase{seen,
                       transposed(phase.loading),
                       undo,
                       transposed(impact.row_block(m, impact.rows() - m)),
                       precision.matrix,
                       precision.log_det + 2 * log_det};
}

}  // namespace

Variable inversion_log_likelihood(const LinearSystem& system, const Sample& sample, Indices partners) {
  const int m = partners.size();
  const Span<std::optional<InvertedPhase>> phases =
      allocate<std::optional<InvertedPhase>>(system.phases.size());
  Variable states = system.start.mean;
  Variable deviance = zeros(1, 1);
  double cells = 0;
  for (int t = 0; t < sample.phase.size(); ++t) {
    const Phase& given = system.phases[sample.phase[t]];
    std::optional<InvertedPhase>& phase = phases[sample.phase[t]];
    if (!phase) phase = inverted_phase(given, sample.observed.part(std::ptrdiff_t{t} * m, m), partners);
    if (!phase) return filled(1, 1, kNaN);
    const Variable moved = plus_times(given.constant, states, phase->by_state);
    const Variable surprises = sample.outcomes.row_block(t, 1) - moved.col_block(0, m);
    const Variable shocks = take_cols(surprises, phase->seen) * phase->undo;
    states = plus_times(moved.col_block(m, states.cols()), shocks, phase->by_shock);
    if (t < sample.presample) continue;
    deviance = deviance + phase->log_dets + dot(shocks * phase->precision, shocks);
    cells += phase->seen.size();
  }
  return -0.5 * (deviance + filled(1, 1, kLogTwoPi * cells));
}

}  // namespace jaxdsge
