// out = [1, x] table, for one row x. In a small model a call of `multiply` would cost more than this.
#pragma once

#include "matrix.h"

namespace jaxdsge {

template <int kVectors>
JAXDSGE_INLINE void affine_columns(double* out, const double* x, const Matrix& table, int first) {
  Vector sums[kVectors];
  JAXDSGE_UNROLL
  for (int j = 0; j < kVectors; ++j) sums[j] = load(&table(0, first + j * kWidth));
  for (int i = 1; i < table.rows; ++i) {
    JAXDSGE_UNROLL
    for (int j = 0; j < kVectors; ++j) sums[j] += x[i - 1] * load(&table(i, first + j * kWidth));
  }
  JAXDSGE_UNROLL
  for (int j = 0; j < kVectors; ++j) store(&out[first + j * kWidth], sums[j]);
}

// It writes whole vectors, for which `out` must have room.
JAXDSGE_INLINE void affine(double* out, const double* x, const Matrix table) {
  int first = 0;
  for (; first + 5 * kWidth < table.cols; first += 6 * kWidth) affine_columns<6>(out, x, table, first);
  for (; first + kWidth < table.cols; first += 2 * kWidth) affine_columns<2>(out, x, table, first);
  if (first < table.cols) affine_columns<1>(out, x, table, first);
}

}  // namespace jaxdsge
