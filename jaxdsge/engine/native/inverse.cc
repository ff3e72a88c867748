// Gauss-Jordan elimination in place, with partial pivoting.
//
// A strip of columns, one vector wide, is eliminated alone. It then holds the row operations that it took,
// and one product applies those to all other columns.
#include "inverse.h"

#include <algorithm>

#include "lapack.h"
#include "products.h"

namespace jaxdsge {
namespace {

constexpr int kLeastSizeForLapack = 160;

int pivot_row(const Matrix& a, const Matrix& weights, int k) {
  int best = k;
  double most = std::abs(a(k, k)) * weights[k];
  for (int i = k + 1; i < a.rows; ++i) {
    const double size = std::abs(a(i, k)) * weights[i];
    if (size > most) {
      most = size;
      best = i;
    }
  }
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

void apply_strip(const Matrix a, int strip, int width) {
  const Scratch scratch;
  const Matrix pivot_rows = uninitialised(width, a.cols);
  for (int i = 0; i < width; ++i) {
    for (int j = 0; j < a.cols; j += kWidth) {
      store(&pivot_rows(i, j), j == strip ? Vector{} : load(&a(strip + i, j)));
      if (j != strip) store(&a(strip + i, j), Vector{});
    }
  }
  add_product(a, a.col_block(strip, width), pivot_rows);
}

}  // namespace

Inverse inverse_and_log_det(const Matrix& square, const Matrix& row_weights) {
  const int n = square.rows;
  const Matrix a = clone(square);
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
    if (n > kWidth) apply_strip(a, strip, width);
  }
  for (int k = n - 1; k >= 0; --k) {
    if (swapped_with[k] == k) continue;
    for (int i = 0; i < n; ++i) std::swap(a(i, k), a(i, swapped_with[k]));
  }
  return {a, determinant.log()};
}

}  // namespace jaxdsge
