// out = base + scale * a * b, where either factor may be transposed.
#pragma once

#include "matrix.h"

namespace jaxdsge {

// A transposed left factor costs nothing. A transposed right one is copied first.
struct Factor {
  Factor(const Matrix& stored, bool flipped = false) : matrix(stored), is_transposed(flipped) {}
  int rows() const { return is_transposed ? matrix.cols : matrix.rows; }
  int cols() const { return is_transposed ? matrix.rows : matrix.cols; }
  std::ptrdiff_t row_step() const { return is_transposed ? 1 : matrix.stride; }
  std::ptrdiff_t col_step() const { return is_transposed ? matrix.stride : 1; }

  Matrix matrix;
  bool is_transposed;
};

inline Factor tr(const Matrix& matrix) { return {matrix, true}; }

// Of a symmetric result only the lower triangle is computed, and then mirrored. kLower leaves the rest unset.
enum class Shape { kGeneral, kLower, kSymmetric };

// `base` may be `out` itself, or have no data, which stands for zero.
void multiply(const Matrix& out, const Matrix& base, const Factor& a, const Factor& b, double scale = 1,
              Shape shape = Shape::kGeneral);

inline Matrix plus_product(const Matrix& base, const Factor& a, const Factor& b, double scale = 1,
                           Shape shape = Shape::kGeneral) {
  const Matrix out = uninitialised(a.rows(), b.cols());
  multiply(out, base, a, b, scale, shape);
  return out;
}

inline Matrix product(const Factor& a, const Factor& b, double scale = 1, Shape shape = Shape::kGeneral) {
  return plus_product(Matrix(), a, b, scale, shape);
}

inline void add_product(const Matrix& out, const Factor& a, const Factor& b, double scale = 1) {
  multiply(out, out, a, b, scale);
}

// a * b, with exact zeros where the terms cancel to this share. Unlike a cut-off, that holds in any units.
Matrix product_without_rounding(const Matrix& a, const Matrix& b, double tolerance);

}  // namespace jaxdsge
