// A left factor whose nearly empty rows cost next to nothing. In a model's solution those are the shocks'
// processes and the lags, which are about half of all rows.
#pragma once

#include "products.h"

namespace jaxdsge {

class SparseRows {
 public:
  // With room for any matrix of this shape.
  SparseRows(int rows, int cols);

  // The matrix must outlive its use here.
  void set(const Matrix& matrix);

  // Whether it is large and empty enough for skipping to pay. Otherwise products are dense ones.
  bool skips_zeros() const { return skips_zeros_; }

  // As `multiply`, with as many rows from `first` on as `out` has. The shape is general or lower.
  void multiply_rows(const Matrix& out, const Matrix& base, int first, const Matrix& b,
                     Shape shape = Shape::kGeneral) const;

  struct Entry {
    double value;
    std::ptrdiff_t col;
  };

 private:
  struct Row {
    Span<const Entry> entries;  // unless it is dense
    int dense_until;            // the first sparse row from this one on
  };

  Matrix matrix_;
  int most_in_sparse_row_;
  bool skips_zeros_ = false;
  Span<Entry> entries_;
  Span<Row> rows_;
};

// `out = a b`, for an `a` that is new at each call and may be mostly zeros.
void multiply_skipping_zeros(const Matrix& out, const Matrix& a, const Matrix& b);

}  // namespace jaxdsge
