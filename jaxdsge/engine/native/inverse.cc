// Gauss-Jordan elimination in place, with partial pivoting.
//
// A strip of columns, one vector wide, is eliminated alone. It then holds the row operations that it took,
// which are then applied to all other columns.
#include "inverse.h"

#include <algorithm>

#include "lapack.h"

namespace jaxdsge {
namespace {

constexpr int kLeastSizeForLapack = 160;

int pivot_row(const Matrix a, const Matrix weights, int k) {
  // The largest size is found first, without a branch, since the row in place mostly has it.
  const auto size = [=](int i) { return std::abs(a(i, k)) * weights[i]; };
  double most = 0;
  for (int i = k + 1; i < a.rows; ++i) most = std::max(most, size(i));
  int best = k;
  while (best + 1 < a.rows && size(best) < most) ++best;
  return best;
}

void swap_rows(const Matrix a, int first, int second) {
  for (int j = 0; j < a.cols; j += kWidth) {
    const Vector held = load(&a(first, j));
    store(&a(first, j), load(&a(second, j)));
    store(&a(second, j), held);
  }
}

// Column k gives way to a column of the inverse, in the strip that begins at `strip`.
void eliminate_in_strip(const Matrix a, int strip, int k) {
  const Mask own = positions() == static_cast<double>(k - strip);
  const Vector pivot = choose(own, Vector{} + 1.0, load(&a(k, strip))) / a(k, k);
  for (int i = 0; i < a.rows; ++i) {
    store(&a(i, strip), choose(own, Vector{}, load(&a(i, strip))) - a(i, k) * pivot);
  }
  store(&a(k, strip), pivot);
}

// The strip's row operations, on the columns that a few vectors from `col` on hold.
template <int kVectors>
JAXDSGE_INLINE void apply_strip_to(const Matrix a, int strip, int width, int col) {
  Vector pivot_rows[kWidth][kVectors] = {};
  JAXDSGE_UNROLL
  for (int l = 0; l < kWidth; ++l) {
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      if (l >= width) continue;
      pivot_rows[l][j] = load(&a(strip + l, col + j * kWidth));
      store(&a(strip + l, col + j * kWidth), Vector{});
    }
  }
  for (int i = 0; i < a.rows; ++i) {
    double multiples[kWidth];
    JAXDSGE_UNROLL
    for (int l = 0; l < kWidth; ++l) multiples[l] = a(i, strip + l);
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      Vector sum = load(&a(i, col + j * kWidth));
      JAXDSGE_UNROLL
      for (int l = 0; l < kWidth; ++l) sum += multiples[l] * pivot_rows[l][j];
      store(&a(i, col + j * kWidth), sum);
    }
  }
}

void apply_strip(const Matrix a, int strip, int width, int begin, int end) {
  for (; begin + kWidth < end; begin += 2 * kWidth) apply_strip_to<2>(a, strip, width, begin);
  if (begin < end) apply_strip_to<1>(a, strip, width, begin);
}

}  // namespace

Inverse inverse_and_log_det(const Matrix& square, const Matrix& row_weights) {
  const int n = square.rows;
  const Matrix a = zeros(n, n);  // past the last column too, since whole strips are read
  copy(a, square);
  const Scratch scratch;
  const Matrix weights = row_weights.data != nullptr ? clone(row_weights) : filled(1, n, 1);
  if (n >= kLeastSizeForLapack) {
    const Matrix balanced = rescaled(a, weights, reciprocals(weights));
    const double log_det = lapack_invert(balanced);
    copy(a, rescaled(balanced, reciprocals(weights), weights));
    return {a, log_det};
  }
  const Span<int> swapped_with = allocate<int>(n);
  LogProduct determinant;
  for (int strip = 0; strip < n; strip += kWidth) {
    const int width = std::min(kWidth, n - strip);
    for (int k = strip; k < strip + width; ++k) {
      const int best = swapped_with[k] = pivot_row(a, weights, k);
      if (best != k) {
        swap_rows(a, k, best);
        weights[best] = weights[k];
      }
      determinant.multiply(std::abs(a(k, k)));
      eliminate_in_strip(a, strip, k);
    }
    apply_strip(a, strip, width, 0, strip);
    apply_strip(a, strip, width, strip + kWidth, n);
  }
  for (int k = n - 1; k >= 0; --k) {
    if (swapped_with[k] == k) continue;
    for (int i = 0; i < n; ++i) std::swap(a(i, k), a(i, swapped_with[k]));
  }
  return {a, determinant.log()};
}

}  // namespace jaxdsge
