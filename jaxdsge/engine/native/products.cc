// A product is computed in tiles that fit the registers. BLAS is as fast only for large matrices.
#include "products.h"

#include "lapack.h"

namespace jaxdsge {
namespace {

constexpr int kMostNarrowDepth = 4;
constexpr int kLeastSideForBlas = 48;
constexpr double kLeastWorkForBlas = 160.0 * 160 * 160;

// The columns of a product that a few vectors hold.
struct Panel {
  const double* a;
  std::ptrdiff_t a_by_row;
  std::ptrdiff_t a_by_depth;
  Matrix b;
  Matrix base;
  Matrix out;
  double scale;
};

template <int kRows, int kVectors, bool kHasBase>
JAXDSGE_INLINE void store_tile(const Panel& panel, const Vector (&sums)[kRows][kVectors], int row, int col,
                               Mask last) {
  const double scale = panel.scale;
  const std::ptrdiff_t base_stride = panel.base.stride;
  const std::ptrdiff_t out_stride = panel.out.stride;
  const double* const base = kHasBase ? &panel.base(row, col) : nullptr;
  double* const out = &panel.out(row, col);
  JAXDSGE_UNROLL
  for (int i = 0; i < kRows; ++i) {
    JAXDSGE_UNROLL
    for (std::ptrdiff_t j = 0; j < kVectors; ++j) {
      Vector found = scale * sums[i][j];
      if constexpr (kHasBase) found += load(base + i * base_stride + j * kWidth);
      if (j + 1 < kVectors) {
        store(out + i * out_stride + j * kWidth, found);
      } else {
        store_where(last, out + i * out_stride + j * kWidth, found);
      }
    }
  }
}

template <int kRows, int kVectors>
JAXDSGE_INLINE void multiply_tile(const Panel& panel, int row, int col, Mask last) {
  Vector sums[kRows][kVectors] = {};
  const std::ptrdiff_t by_row = panel.a_by_row;
  const double* a = panel.a + row * by_row;
  const double* b = panel.b.data + col;
  for (int depth = panel.b.rows; depth > 0; --depth, a += panel.a_by_depth, b += panel.b.stride) {
    Vector right[kVectors];
    JAXDSGE_UNROLL
    for (std::ptrdiff_t j = 0; j < kVectors; ++j) right[j] = load(b + j * kWidth);
    JAXDSGE_UNROLL
    for (int i = 0; i < kRows; ++i) {
      const double left = a[i * by_row];
      JAXDSGE_UNROLL
      for (int j = 0; j < kVectors; ++j) sums[i][j] += left * right[j];
    }
  }
  if (panel.base.data == nullptr) {
    store_tile<kRows, kVectors, false>(panel, sums, row, col, last);
  } else {
    store_tile<kRows, kVectors, true>(panel, sums, row, col, last);
  }
}

template <int kRows, int kVectors>
JAXDSGE_INLINE void multiply_last_rows(const Panel& panel, int row, int col, Mask last) {
  if constexpr (kRows > 0) {
    if (panel.out.rows - row == kRows) {
      multiply_tile<kRows, kVectors>(panel, row, col, last);
    } else {
      multiply_last_rows<kRows - 1, kVectors>(panel, row, col, last);
    }
  }
}

// Twelve sums, and the factors, fill sixteen registers.
template <int kVectors>
__attribute__((noinline)) void multiply_panel(const Panel& panel, int row, int col) {
  constexpr int kRows = kVectors == 1 ? 8 : 12 / kVectors;
  const Mask last = first_positions(panel.out.cols - col - (kVectors - 1) * kWidth);
  for (; row + kRows <= panel.out.rows; row += kRows) multiply_tile<kRows, kVectors>(panel, row, col, last);
  multiply_last_rows<kRows - 1, kVectors>(panel, row, col, last);
}

// A small model's right factor fits the registers whole, and tiles would cost more than its arithmetic.
template <int kDepth>
void multiply_narrow(const Matrix& out, const Matrix& base, const Factor& a, const Matrix& b, double scale) {
  if constexpr (kDepth > 1) {
    if (b.rows < kDepth) return multiply_narrow<kDepth - 1>(out, base, a, b, scale);
  }
  Vector right[kDepth];
  JAXDSGE_UNROLL
  for (int l = 0; l < kDepth; ++l) right[l] = load(b.row(l));
  const std::ptrdiff_t by_row = a.row_step();
  const std::ptrdiff_t by_depth = a.col_step();
  const Matrix to = out;
  const Matrix from = base;
  const double* left = a.matrix.data;
  const auto row_at = [&](int i) {
    Vector sum = left[i * by_row] * right[0];
    JAXDSGE_UNROLL
    for (int l = 1; l < kDepth; ++l) sum += left[i * by_row + l * by_depth] * right[l];
    return scale * sum;
  };
  if (from.data == nullptr) {
    assign(to, [&](int i, int) { return row_at(i); });
  } else {
    assign(to, [&](int i, int) { return row_at(i) + load(from.row(i)); });
  }
}

bool suits_blas(const Factor& a, const Factor& b) {
  return a.rows() >= kLeastSideForBlas && a.cols() >= kLeastSideForBlas && b.cols() >= kLeastSideForBlas &&
         1.0 * a.rows() * a.cols() * b.cols() >= kLeastWorkForBlas;
}

__attribute__((noinline)) void multiply_wide(const Matrix& out, const Matrix& base, const Factor& a,
                                             const Factor& b, double scale, Shape shape) {
  if (suits_blas(a, b)) {
    if (base.data != nullptr && base.data != out.data) copy(out, base);
    blas_multiply(out, base.data != nullptr, a, b, scale);
  } else if (b.is_transposed) {
    const Scratch scratch;
    multiply(out, base, a, transposed(b.matrix), scale, shape == Shape::kGeneral ? shape : Shape::kLower);
  } else {
    const Panel panel{a.matrix.data, a.row_step(), a.col_step(), b.matrix, base, out, scale};
    for (int col = 0; col < out.cols;) {
      const int left = (out.cols - col + kWidth - 1) / kWidth;
      const int row = shape == Shape::kGeneral ? 0 : col;
      if (left == 1) {
        multiply_panel<1>(panel, row, col);
        col += kWidth;
      } else if (left == 2 || left == 4 || shape != Shape::kGeneral) {
        multiply_panel<2>(panel, row, col);
        col += 2 * kWidth;
      } else {
        multiply_panel<3>(panel, row, col);
        col += 3 * kWidth;
      }
    }
  }
}

}  // namespace

void multiply(const Matrix& out, const Matrix& base, const Factor& a, const Factor& b, double scale,
              Shape shape) {
  if (out.rows == 0 || out.cols == 0) return;
  if (out.cols <= kWidth && !b.is_transposed && b.rows() > 0 && b.rows() <= kMostNarrowDepth) {
    multiply_narrow<kMostNarrowDepth>(out, base, a, b.matrix, scale);
  } else {
    multiply_wide(out, base, a, b, scale, shape);
  }
  if (shape == Shape::kSymmetric) mirror_lower_triangle(out);
}

Matrix product_without_rounding(const Matrix& a, const Matrix& b, double tolerance) {
  const Matrix out = product(a, b);
  const Scratch scratch;
  const Matrix negligible = product(absolute(a), absolute(b), tolerance);
  assign(out, [=](int i, int j) {
    const Vector value = load(&out(i, j));
    const Vector limit = load(&negligible(i, j));
    return choose((absolute(value) <= limit) & (limit < kInfinity), Vector{}, value);
  });
  return out;
}

}  // namespace jaxdsge
