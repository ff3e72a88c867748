// A with A A' = cov, by Cholesky's method. A variable with next to no variance of its own gets zeros for its
// column, so the covariance may be singular. With pivoting, the largest variance that is left goes next.
#include "square_root.h"

#include <algorithm>

#include "by_phase.h"
#include "routines.h"

namespace jaxdsge {
namespace {

// A variable and its lag have one variance. Rounding must not choose between them, or it would change a draw.
constexpr double kTiedVariance = 1e-6;
// No covariance exceeds the largest variance. One this many times as large is rounding error, which the root
// of a tiny variance would magnify.
constexpr double kImpossibleCovariance = 2;

int largest_waiting(const Matrix& cov, Span<const bool> is_waiting) {
  double most = -kInfinity;
  for (int i = 0; i < cov.rows; ++i) most = is_waiting[i] ? std::max(most, cov(i, i)) : most;
  int j = 0;
  while (!is_waiting[j] || cov(j, j) < most - kTiedVariance * std::abs(most)) ++j;
  return j;
}

}  // namespace

Matrix transposed_root(Matrix cov, bool pivots, double share) {
  const Matrix rest = clone(cov);
  const int n = rest.rows;
  const Matrix columns = zeros(n, n);
  const Span<bool> is_waiting = allocate<bool>(n, true);
  const Span<double> negligible = allocate<double>(n);
  for (int i = 0; i < n; ++i) negligible[i] = share * std::abs(rest(i, i));
  for (int turn = 0; turn < n; ++turn) {
    const int j = pivots ? largest_waiting(rest, is_waiting) : turn;
    if (rest(j, j) > negligible[j]) {
      const double deviation = std::sqrt(rest(j, j));
      for (int i = 0; i < n; ++i) {
        const bool is_rounding = pivots && std::abs(rest(j, i)) > kImpossibleCovariance * rest(j, j);
        columns(j, i) = is_waiting[i] && !is_rounding ? rest(j, i) / deviation : 0;
      }
      for (int i = 0; i < n; ++i) {
        if (columns(j, i) != 0) add_multiple(rest.row(i), columns.row(j), -columns(j, i), n);
      }
    }
    is_waiting[j] = false;
  }
  return columns;
}

void run_square_root(Call& call) {
  const Matrix cov = call.square();
  const bool pivots = call.integers({}).entries[0] != 0;
  call.give(transposed(transposed_root(cov, pivots, call.numbers({}).entries[0])));
}

}  // namespace jaxdsge
