// Dense matrices by rows, and what is done to them entry by entry.
#pragma once

#include <cmath>
#include <cstddef>
#include <limits>

#include "memory.h"
#include "simd.h"

namespace jaxdsge {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// A view of working memory: a copy shares its entries. A vector is a matrix of one row.
struct Matrix {
  double* data = nullptr;
  int rows = 0;
  int cols = 0;
  std::ptrdiff_t stride = 0;

  double* row(int i) const { return data + i * stride; }
  double& operator()(int i, int j) const { return row(i)[j]; }
  double& operator[](int j) const { return data[j]; }

  Matrix block(int i, int j, int height, int width) const { return {row(i) + j, height, width, stride}; }
  Matrix row_block(int i, int height) const { return block(i, 0, height, cols); }
  Matrix col_block(int j, int width) const { return block(0, j, rows, width); }
};

inline Matrix uninitialised(int rows, int cols) {
  const std::ptrdiff_t stride = (std::ptrdiff_t{cols} + kWidth - 1) / kWidth * kWidth;
  void* data = allocate_bytes(static_cast<std::size_t>(rows * stride) * sizeof(double));
  return {static_cast<double*>(data), rows, cols, stride};
}

// Sets the entries from (i, j) on to `vector_at(i, j)`. What that reads past a row's end has no effect.
template <class Function>
JAXDSGE_INLINE void assign(const Matrix out, Function vector_at) {
  const int whole = out.cols / kWidth * kWidth;
  const Mask tail = first_positions(out.cols - whole);
  if (whole == kWidth) {
    for (int i = 0; i < out.rows; ++i) store(out.row(i), vector_at(i, 0));
  } else if (whole > 0) {
    for (int i = 0; i < out.rows; ++i) {
      for (int j = 0; j < whole; j += kWidth) store(&out(i, j), vector_at(i, j));
    }
  }
  if (whole == out.cols) return;
  for (int i = 0; i < out.rows; ++i) store_where(tail, &out(i, whole), vector_at(i, whole));
}

// The sum of `vector_at(i, j)` over the entries of a matrix of this shape.
template <class Function>
JAXDSGE_INLINE double sum_over(const Matrix shape, Function vector_at) {
  const int whole = shape.cols / kWidth * kWidth;
  const Mask tail = first_positions(shape.cols - whole);
  Vector sum{};
  if (shape.cols == kWidth) {
    for (int i = 0; i < shape.rows; ++i) sum += vector_at(i, 0);
    return total(sum);
  }
  for (int i = 0; i < shape.rows; ++i) {
    Vector of_row = whole < shape.cols ? choose(tail, vector_at(i, whole), Vector{}) : Vector{};
    for (int j = 0; j < whole; j += kWidth) of_row += vector_at(i, j);
    sum += of_row;
  }
  return total(sum);
}

inline void copy(const Matrix out, const Matrix from) {
  assign(out, [=](int i, int j) { return load(&from(i, j)); });
}

// out += scale * from
inline void add(const Matrix out, const Matrix from, double scale = 1) {
  assign(out, [=](int i, int j) { return load(&out(i, j)) + scale * load(&from(i, j)); });
}

Matrix zeros(int rows, int cols);
Matrix filled(int rows, int cols, double value);
Matrix identity(int size);
Matrix clone(Matrix from, double scale = 1);
Matrix absolute(Matrix from);
Matrix transposed(Matrix from);

// From and to the caller's memory, where rows follow each other without a gap.
Matrix read_matrix(const double* from, int rows, int cols);
void write_matrix(double* to, Matrix from);

Matrix take_rows(Matrix from, Indices rows);
Matrix take_cols(Matrix from, Indices cols);
void add_to_rows(Matrix out, Indices rows, Matrix from);
void add_to_cols(Matrix out, Indices cols, Matrix from);
void add_to_diagonal(Matrix out, double value);

// diag(rows) from diag(cols)
Matrix rescaled(Matrix from, Matrix rows, Matrix cols);
Matrix reciprocals(Matrix from);

void transpose(Matrix out, Matrix from);
void mirror_lower_triangle(Matrix square);
Matrix symmetric_part(Matrix square);

// The sum of the products of like entries.
double dot(Matrix a, Matrix b);
inline double squared_norm(Matrix a) { return dot(a, a); }
bool is_finite(Matrix a);
// The largest absolute value; NaN if there is one, and 0 for no entries.
double largest(Matrix a);

// The larger of the two, or NaN if either is.
inline double max_or_nan(double a, double b) { return a > b || std::isnan(a) ? a : b; }

// A sum of logarithms that takes few of them.
class LogProduct {
 public:
  void multiply(double factor) {
    if (factor > 1e-100 && factor < 1e100) {
      product_ *= factor;
    } else {
      logs_ += std::log(factor);
    }
    if (product_ > 1e-100 && product_ < 1e100) return;
    logs_ += std::log(product_);
    product_ = 1;
  }
  double log() const { return logs_ + std::log(product_); }

 private:
  double product_ = 1;
  double logs_ = 0;
};

}  // namespace jaxdsge
