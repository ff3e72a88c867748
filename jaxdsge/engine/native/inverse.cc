// Gauss-Jordan elimination in place, with partial pivoting.
//
// A strip of columns, one vector wide, is eliminated alone. Its row operations are then applied to all other
// columns in one pass. They are applied one after another: their product would lose digits.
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

// The row operations that a strip took. Step l scaled its pivot's row, and took multiples of it from the
// rest.
struct Strip {
  int first;
  int width;
  Matrix multiples;  // (row, step)
  double scales[kWidth];
};

// Column k gives way to a column of the inverse.
void eliminate_in_strip(const Matrix a, Strip& strip, int k) {
  const int first = strip.first;
  const Matrix multiples = strip.multiples;
  const Mask own = positions() == static_cast<double>(k - first);
  const Vector pivot = choose(own, Vector{} + 1.0, load(&a(k, first))) / a(k, k);
  strip.scales[k - first] = 1 / a(k, k);
  for (int i = 0; i < a.rows; ++i) {
    const double multiple = multiples(i, k - first) = a(i, k);
    store(&a(i, first), choose(own, Vector{}, load(&a(i, first))) - multiple * pivot);
  }
  store(&a(k, first), pivot);
}

// The strip's row operations, on the columns that a few vectors from `col` on hold.
template <int kVectors>
JAXDSGE_INLINE void apply_strip_to(const Matrix a, const Strip& strip, int col) {
  const Matrix multiples = strip.multiples;
  Vector pivot_rows[kWidth][kVectors] = {};  // each as it was at its own step
  const auto after_steps = [&](Vector row, int i, int j, int begin, int end) {
    JAXDSGE_UNROLL
    for (int l = begin; l < end; ++l) row -= multiples(i, l) * pivot_rows[l][j];
    return row;
  };
  JAXDSGE_UNROLL
  for (int l = 0; l < kWidth; ++l) {
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      if (l >= strip.width) continue;
      const int i = strip.first + l;
      pivot_rows[l][j] = strip.scales[l] * after_steps(load(&a(i, col + j * kWidth)), i, j, 0, l);
    }
  }
  for (int i = 0; i < a.rows; ++i) {
    Vector rows[kVectors];
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) rows[j] = after_steps(load(&a(i, col + j * kWidth)), i, j, 0, kWidth);
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) store(&a(i, col + j * kWidth), rows[j]);
  }
  JAXDSGE_UNROLL
  for (int l = 0; l < kWidth; ++l) {
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) {
      if (l >= strip.width) continue;
      const int i = strip.first + l;
      store(&a(i, col + j * kWidth), after_steps(pivot_rows[l][j], i, j, l + 1, kWidth));
    }
  }
}

void apply_strip(const Matrix a, const Strip& strip, int begin, int end) {
  for (; begin + kWidth < end; begin += 2 * kWidth) apply_strip_to<2>(a, strip, begin);
  if (begin < end) apply_strip_to<1>(a, strip, begin);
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
  const Matrix multiples = zeros(n, kWidth);
  for (int first = 0; first < n; first += kWidth) {
    Strip strip{first, std::min(kWidth, n - first), multiples, {}};
    for (int k = first; k < first + strip.width; ++k) {
      const int best = swapped_with[k] = pivot_row(a, weights, k);
      if (best != k) {
        swap_rows(a, k, best);
        swap_rows(multiples, k, best);
        weights[best] = weights[k];
      }
      determinant.multiply(std::abs(a(k, k)));
      eliminate_in_strip(a, strip, k);
    }
    apply_strip(a, strip, 0, first);
    apply_strip(a, strip, first + kWidth, n);
  }
  for (int k = n - 1; k >= 0; --k) {
    if (swapped_with[k] == k) continue;
    for (int i = 0; i < n; ++i) std::swap(a(i, k), a(i, swapped_with[k]));
  }
  return {a, determinant.log()};
}

}  // namespace jaxdsge
