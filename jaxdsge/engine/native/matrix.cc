#include "matrix.h"

#include <algorithm>
#include <cstring>

namespace jaxdsge {
namespace {

JAXDSGE_INLINE void transpose_tile(const Matrix& out, const Matrix& from, int i, int j) {
  Vector tile[kWidth];
  JAXDSGE_UNROLL
  for (int l = 0; l < kWidth; ++l) tile[l] = load(&from(i + l, j));
  transpose_square(tile);
  JAXDSGE_UNROLL
  for (int l = 0; l < kWidth; ++l) store(&out(j + l, i), tile[l]);
}

// A new matrix. Its rows have room for whole vectors, so no tail need be masked.
template <class Function>
JAXDSGE_INLINE Matrix generated(int rows, int cols, Function vector_at) {
  const Matrix out = uninitialised(rows, cols);
  if (out.stride == kWidth) {
    for (int i = 0; i < rows; ++i) store(out.row(i), vector_at(i, 0));
    return out;
  }
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < cols; j += kWidth) store(&out(i, j), vector_at(i, j));
  }
  return out;
}

}  // namespace

Matrix zeros(int rows, int cols) {
  const Matrix out = uninitialised(rows, cols);
  std::memset(out.data, 0, static_cast<std::size_t>(rows * out.stride) * sizeof(double));
  return out;
}

Matrix filled(int rows, int cols, double value) {
  return generated(rows, cols, [=](int, int) { return Vector{} + value; });
}

Matrix identity(int size) {
  const Matrix out = zeros(size, size);
  add_to_diagonal(out, 1);
  return out;
}

Matrix clone(const Matrix from, double scale) {
  return generated(from.rows, from.cols, [=](int i, int j) { return scale * load(&from(i, j)); });
}

Matrix absolute(const Matrix from) {
  return generated(from.rows, from.cols, [=](int i, int j) { return absolute(load(&from(i, j))); });
}

Matrix reciprocals(const Matrix from) {
  return generated(from.rows, from.cols, [=](int i, int j) { return 1.0 / load(&from(i, j)); });
}

Matrix rescaled(const Matrix from, const Matrix rows, const Matrix cols) {
  return generated(from.rows, from.cols,
                   [=](int i, int j) { return rows[i] * load(&from(i, j)) * load(&cols[j]); });
}

Matrix read_matrix(const double* from, int rows, int cols) {
  const Matrix out = zeros(rows, cols);
  for (int i = 0; i < rows; ++i, from += cols) {
    for (int j = 0; j < cols; ++j) out(i, j) = from[j];
  }
  return out;
}

void write_matrix(double* to, const Matrix from) {
  for (int i = 0; i < from.rows; ++i, to += from.cols) {
    for (int j = 0; j < from.cols; ++j) to[j] = from(i, j);
  }
}

Matrix take_rows(const Matrix from, const Indices rows) {
  return generated(rows.size(), from.cols, [=](int i, int j) { return load(&from(rows[i], j)); });
}

Matrix take_cols(const Matrix from, const Indices cols) {
  const Matrix out = zeros(from.rows, cols.size());
  for (int i = 0; i < out.rows; ++i) {
    for (int j = 0; j < out.cols; ++j) out(i, j) = from(i, cols[j]);
  }
  return out;
}

void add_to_rows(const Matrix out, const Indices rows, const Matrix from) {
  const int whole = from.cols / kWidth * kWidth;
  for (int j = 0; j < whole; j += kWidth) {
    for (int i = 0; i < from.rows; ++i) store(&out(rows[i], j), load(&out(rows[i], j)) + load(&from(i, j)));
  }
  if (whole == from.cols) return;
  const Mask tail = first_positions(from.cols - whole);
  for (int i = 0; i < from.rows; ++i) {
    double* const to = &out(rows[i], whole);
    store_where(tail, to, load(to) + load(&from(i, whole)));
  }
}

void add_to_cols(const Matrix out, const Indices cols, const Matrix from) {
  for (int i = 0; i < from.rows; ++i) {
    for (int j = 0; j < from.cols; ++j) out(i, cols[j]) += from(i, j);
  }
}

void add_to_diagonal(const Matrix out, double value) {
  for (int i = 0; i < out.rows; ++i) out(i, i) += value;
}

void transpose(const Matrix out, const Matrix from) {
  if (from.rows < kWidth || from.cols < kWidth) {
    for (int i = 0; i < from.rows; ++i) {
      for (int j = 0; j < from.cols; ++j) out(j, i) = from(i, j);
    }
    return;
  }
  // The last tiles overlap their neighbours.
  for (int i = 0; i < from.rows; i += kWidth) {
    for (int j = 0; j < from.cols; j += kWidth) {
      transpose_tile(out, from, std::min(i, from.rows - kWidth), std::min(j, from.cols - kWidth));
    }
  }
}

Matrix transposed(const Matrix from) {
  const Matrix out = uninitialised(from.cols, from.rows);
  transpose(out, from);
  return out;
}

void mirror_lower_triangle(const Matrix square) {
  const int whole = square.rows / kWidth * kWidth;
  for (int i = 0; i < whole; i += kWidth) {
    for (int j = 0; j < i; j += kWidth) transpose_tile(square, square, i, j);
    Vector flipped[kWidth];
    JAXDSGE_UNROLL
    for (int l = 0; l < kWidth; ++l) flipped[l] = load(&square(i + l, i));
    transpose_square(flipped);
    JAXDSGE_UNROLL
    for (int l = 0; l < kWidth; ++l) store_where(~first_positions(l), &square(i + l, i), flipped[l]);
  }
  for (int i = whole; i < square.rows; ++i) {
    for (int j = 0; j < i; ++j) square(j, i) = square(i, j);
  }
}

Matrix symmetric_part(const Matrix square) {
  const Matrix out = transposed(square);
  assign(out, [=](int i, int j) { return 0.5 * (load(&out(i, j)) + load(&square(i, j))); });
  return out;
}

double dot(const Matrix a, const Matrix b) {
  return sum_over(a, [=](int i, int j) { return load(&a(i, j)) * load(&b(i, j)); });
}

bool is_finite(const Matrix a) {
  return sum_over(a, [=](int i, int j) { return 0.0 * load(&a(i, j)); }) == 0;
}

double largest(const Matrix a) {
  Vector most{};
  Mask has_nan{};
  for (int j = 0; j < a.cols; j += kWidth) {
    const Mask inside = first_positions(a.cols - j);
    for (int i = 0; i < a.rows; ++i) {
      const Vector sizes = choose(inside, absolute(load(&a(i, j))), Vector{});
      most = choose(sizes > most, sizes, most);
      has_nan |= ~(sizes >= 0.0);
    }
  }
  double found = 0;
  for (int l = 0; l < kWidth; ++l) found = max_or_nan(found, has_nan[l] != 0 ? kNaN : most[l]);
  return found;
}

}  // namespace jaxdsge
