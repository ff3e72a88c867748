// The caller's matrices for each phase or period, read where they lie.
#pragma once

#include "call.h"
#include "reader.h"

namespace jaxdsge {

// An array of one matrix serves every phase. Nothing may be read past a row's end.
class ByPhase {
 public:
  ByPhase(Call& call, int rows, int cols) : given_(call.numbers({kAnySize, rows, cols})) {}

  int count() const { return given_.shape[0]; }
  int rows() const { return given_.shape[1]; }
  int cols() const { return given_.shape[2]; }

  void require_each(Indices phase) const {
    if (count() != 1) require_below(phase, count());
  }

  const double* row(int phase, int i) const {
    return given_.data() + (std::ptrdiff_t{count() == 1 ? 0 : phase} * rows() + i) * cols();
  }

  // A copy in working memory.
  Matrix matrix(int phase) const { return read_matrix(row(phase, 0), rows(), cols()); }

 private:
  Shaped<const double> given_;
};

JAXDSGE_INLINE double inner(const double* a, const double* b, int size) {
  Vector sums{};
  int j = 0;
  for (; j + kWidth <= size; j += kWidth) sums += load(a + j) * load(b + j);
  double sum = total(sums);
  for (; j < size; ++j) sum += a[j] * b[j];
  return sum;
}

// For a few numbers it is quicker than a call of the library.
JAXDSGE_INLINE void copy_numbers(double* out, const double* from, int size) {
  if (size < kWidth) {
    JAXDSGE_UNROLL
    for (int j = 0; j < kWidth - 1; ++j) {
      if (j < size) out[j] = from[j];
    }
    return;
  }
  for (int j = 0; j + kWidth < size; j += kWidth) store(out + j, load(from + j));
  store(out + size - kWidth, load(from + size - kWidth));
}

// out += scale * from
JAXDSGE_INLINE void add_multiple(double* out, const double* from, double scale, int size) {
  int j = 0;
  for (; j + kWidth <= size; j += kWidth) store(out + j, load(out + j) + scale * load(from + j));
  for (; j < size; ++j) out[j] += scale * from[j];
}

}  // namespace jaxdsge
