// The smoother's two passes over the data, given each period's whitener W and gain K. Forwards,
//
//     [v; s] = offset + loading means(-1),    errors = W v,    means = s - K' v.
//
// Backwards, with r the derivative of the later periods' log density in the states (Koopman 1993),
//
//     scores = [-K r - W' errors; r],    r(-1) = loading' scores.
#include <algorithm>

#include "by_phase.h"
#include "routines.h"

namespace jaxdsge {
namespace {

struct Gains {
  Indices phase;
  ByPhase gain;  // this and the whiteners are by period
  ByPhase whiten;
  ByPhase loading;
};

Gains take_gains(Call& call) {
  const Indices phase = call.description();
  const ByPhase gain(call, kAnySize, kAnySize);
  const ByPhase whiten(call, gain.rows(), gain.rows());
  const ByPhase loading(call, gain.rows() + gain.cols(), gain.cols());
  require(gain.count() == phase.size() && whiten.count() == phase.size(), "gains for other periods");
  loading.require_each(phase);
  return {phase, gain, whiten, loading};
}

void prefetch(const double* numbers, int size) {
  constexpr int kInCacheLine = 8;
  for (int j = 0; j < size; j += kInCacheLine) __builtin_prefetch(numbers + j);
}

}  // namespace

void run_white_errors(Call& call) {
  const auto [phase, gain, whiten, loading] = take_gains(call);
  const int m = gain.rows();
  const int n = gain.cols();
  const Matrix means = transposed(call.matrix(n, kAnySize));
  const double* offset = call.numbers({phase.size(), m + n}).data();
  const std::ptrdiff_t c = means.rows;
  double* errors = call.result({phase.size(), m, means.rows}).begin();
  double* const joint = uninitialised(1, m + n).data;
  for (int t = 0; t < phase.size(); ++t, offset += m + n, errors += m * c) {
    for (int column = 0; column < c; ++column) {
      double* const mean = means.row(column);
      for (int i = 0; i < m + n; ++i) {
        joint[i] = inner(loading.row(phase[t], i), mean, n) + (column == 0 ? offset[i] : 0);
      }
      std::copy_n(joint + m, n, mean);
      for (int i = 0; i < m; ++i) {
        errors[i * c + column] = inner(whiten.row(t, i), joint, i + 1);
        add_multiple(mean, gain.row(t, i), -joint[i], n);
      }
    }
  }
  call.give(transposed(means));
}

void run_scores(Call& call) {
  const auto [phase, gain, whiten, loading] = take_gains(call);
  const int m = gain.rows();
  const int n = gain.cols();
  const Span<const double> errors = call.numbers({phase.size(), m}).entries;
  const double* const last = call.numbers({n}).data();
  const Span<double> result = call.result({phase.size(), m + n});
  double* const all_scores = result.begin();
  if (!phase.empty()) std::copy_n(last, n, result.end() - n);
  for (int t = phase.size() - 1; t >= 0; --t) {
    double* const scores = all_scores + std::ptrdiff_t{t} * (m + n);
    for (int i = 0; i < m; ++i) {
      if (t > 1) {  // the processor does not foresee reads that run backwards by periods
        prefetch(gain.row(t - 2, i), n);
        prefetch(whiten.row(t - 2, i), i + 1);
      }
      scores[i] = -inner(gain.row(t, i), scores + m, n);
      add_multiple(scores, whiten.row(t, i), -errors[std::ptrdiff_t{t} * m + i], i + 1);
    }
    if (t == 0) break;
    double* const earlier = scores - n;  // the states' part of the row before
    for (int i = 0; i < m + n; ++i) add_multiple(earlier, loading.row(phase[t], i), scores[i], n);
  }
}

}  // namespace jaxdsge
