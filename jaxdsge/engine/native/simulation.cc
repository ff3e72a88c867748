// Paths of a linear system, from given disturbances:
//
//     [series; states] = matrix [constant; states(-1); shocks].
#include <algorithm>

#include "by_phase.h"
#include "routines.h"
#include "sparse_rows.h"

namespace jaxdsge {

// Each path is a row. In responses and decompositions most of its shocks and their processes are zero, and
// those cost nothing.
void run_simulate(Call& call) {
  const Indices phase = call.description();
  const Matrix initial = transposed(call.matrix(kAnySize, kAnySize));
  const int paths = initial.rows;
  const int n = initial.cols;
  const Shaped<const double> shocks = call.numbers({phase.size(), kAnySize, paths});
  const int q = shocks.shape[1];
  const double* const constant = call.numbers({paths}).data();
  const ByPhase matrices(call, kAnySize, 1 + n + q);
  const int m = matrices.rows() - n;
  require(m >= 0, "a system with too few rows");
  matrices.require_each(phase);
  Matrix series{call.unfilled_result({phase.size(), m, paths}).begin(), m, paths, paths};

  const Matrix by_cause = zeros(1 + n + q, m + n);
  const Matrix causes = zeros(paths, 1 + n + q);
  const Matrix states = causes.col_block(1, n);
  const Matrix both = zeros(paths, m + n);
  for (int path = 0; path < paths; ++path) causes(path, 0) = constant[path];
  copy(states, initial);
  const double* shock = shocks.data();
  for (int t = 0; t < phase.size(); ++t, series.data = series.row(m)) {
    if (t == 0 || matrices.row(phase[t], 0) != matrices.row(phase[t - 1], 0)) {
      const Scratch scratch;
      transpose(by_cause, matrices.matrix(phase[t]));
    }
    for (int j = 0; j < q; ++j) {
      for (int path = 0; path < paths; ++path, ++shock) causes(path, 1 + n + j) = *shock;
    }
    multiply_skipping_zeros(both, causes, by_cause);
    transpose(series, both.col_block(0, m));
    copy(states, both.col_block(m, n));
  }
  call.give(transposed(states));
}

// The system has one series. Where it would fall below its floor, one shock rises by enough to hold it there.
void run_floored(Call& call) {
  const Indices phase = call.description();
  const Matrix states = call.row(kAnySize);
  const Shaped<const double> shocks = call.numbers({phase.size(), kAnySize});
  const int n = states.cols;
  const int q = shocks.shape[1];
  const int size = 1 + n + q;
  const ByPhase matrices(call, 1 + n, size);
  matrices.require_each(phase);
  const int column = 1 + n + Reader(call.integers({}).entries).below(q);
  const Indices applies = call.integers({phase.size()}).entries;
  const Span<const double> levels = call.numbers({phase.size()}).entries;
  const double least_impact = call.numbers({}).entries[0];
  const double rounding = call.numbers({}).entries[0];
  const Span<double> extra = call.result({phase.size()});
  const Span<double> binds = call.result({phase.size()});
  const Span<double> stuck = call.result({phase.size()});

  double* const causes = filled(1, size, 1).data;
  for (int t = 0; t < phase.size(); ++t) {
    std::copy_n(states.data, n, causes + 1);
    std::copy_n(shocks.data() + std::ptrdiff_t{t} * q, q, causes + 1 + n);
    const double* const rate = matrices.row(phase[t], 0);
    if (applies[t] != 0) {
      const double gap = levels[t] - inner(rate, causes, size);
      double terms = 0;
      for (int j = 0; j < size; ++j) terms += std::abs(rate[j] * causes[j]);
      if (gap > rounding * terms) {
        const bool moves = std::abs(rate[column]) > least_impact;
        binds[t] = 1;
        stuck[t] = moves ? 0 : 1;
        extra[t] = moves ? gap / rate[column] : gap;
        causes[column] += extra[t];
      }
    }
    for (int i = 0; i < n; ++i) states[i] = inner(matrices.row(phase[t], 1 + i), causes, size);
  }
}

}  // namespace jaxdsge
