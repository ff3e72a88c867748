// Each sparse row of a product is a sum of a few of the right factor's rows. Runs of dense rows are ordinary
// products.
#include "sparse_rows.h"

#include <algorithm>

namespace jaxdsge {
namespace {

constexpr int kLeastSparseDepth = 20;
constexpr int kCellsForEntry = 3;  // a row is sparse if at most one cell in so many has an entry
constexpr int kRowsForSparse = 4;  // skipping pays if one row in so many is sparse
constexpr int kMostRowVectors = 12;

// `out` and `base`, which may be null, are one row of this `width`.
template <int kVectors>
JAXDSGE_INLINE void sum_rows(double* out, const double* base, Span<const SparseRows::Entry> entries,
                             const double* b, std::ptrdiff_t stride, int width) {
  if constexpr (kVectors < kMostRowVectors) {
    if (width > kVectors * kWidth) return sum_rows<kVectors + 1>(out, base, entries, b, stride, width);
  }
  Vector sums[kVectors] = {};
  for (const auto& [value, col] : entries) {
    JAXDSGE_UNROLL
    for (std::ptrdiff_t j = 0; j < kVectors; ++j) sums[j] += value * load(b + col * stride + j * kWidth);
  }
  JAXDSGE_UNROLL
  for (std::ptrdiff_t j = 0; j < kVectors; ++j) {
    const Vector found = base == nullptr ? sums[j] : sums[j] + load(base + j * kWidth);
    if (j + 1 < kVectors) {
      store(out + j * kWidth, found);
    } else {
      store_where(first_positions(width - (kVectors - 1) * kWidth), out + j * kWidth, found);
    }
  }
}

}  // namespace

SparseRows::SparseRows(int rows, int cols) : most_in_sparse_row_(cols / kCellsForEntry) {
  if (cols < kLeastSparseDepth) return;
  entries_ = allocate<Entry>(std::ptrdiff_t{rows} * most_in_sparse_row_ + cols);
  rows_ = allocate<Row>(rows);
}

void SparseRows::set(const Matrix& matrix) {
  matrix_ = matrix;
  int sparse_rows = 0;
  int used = 0;
  int next_sparse = matrix.rows;
  for (int i = rows_.size() - 1; i >= 0; --i) {
    int count = 0;
    for (int j = 0; j < matrix.cols && count <= most_in_sparse_row_; ++j) {
      if (matrix(i, j) != 0) entries_[used + count++] = {matrix(i, j), j};
    }
    if (count <= most_in_sparse_row_) {
      rows_[i].entries = entries_.part(used, count);
      used += count;
      next_sparse = i;
      ++sparse_rows;
    }
    rows_[i].dense_until = next_sparse;
  }
  skips_zeros_ = sparse_rows > 0 && kRowsForSparse * sparse_rows >= matrix.rows;
}

void SparseRows::multiply_rows(const Matrix& out, const Matrix& base, int first, const Matrix& b,
                               Shape shape) const {
  if (!skips_zeros_) return multiply(out, base, matrix_.row_block(first, out.rows), b, 1, shape);
  const bool has_base = base.data != nullptr;
  for (int i = 0; i < out.rows;) {
    const Row& row = rows_[first + i];
    const int dense = std::min(row.dense_until - first, out.rows) - i;
    const int end = i + std::max(dense, 1);
    const int width = shape == Shape::kGeneral ? out.cols : end;
    if (dense > 0) {
      multiply(out.block(i, 0, dense, width), has_base ? base.block(i, 0, dense, width) : base,
               matrix_.row_block(first + i, dense), b.col_block(0, width), 1,
               i == 0 ? shape : Shape::kGeneral);
    } else {
      for (int col = 0; col < width; col += kMostRowVectors * kWidth) {
        sum_rows<1>(&out(i, col), has_base ? &base(i, col) : nullptr, row.entries, b.data + col, b.stride,
                    std::min(width - col, kMostRowVectors * kWidth));
      }
    }
    i = end;
  }
}

void multiply_skipping_zeros(const Matrix& out, const Matrix& a, const Matrix& b) {
  const Scratch scratch;
  auto* const entries = static_cast<SparseRows::Entry*>(allocate_bytes(
      static_cast<std::size_t>(std::ptrdiff_t{a.rows} * a.cols + 1) * sizeof(SparseRows::Entry)));
  const Span<std::ptrdiff_t> starts = allocate<std::ptrdiff_t>(a.rows + 1);
  std::ptrdiff_t count = 0;
  for (int i = 0; i < a.rows; starts[++i] = count) {
    for (int j = 0; j < a.cols; ++j) {
      entries[count] = {a(i, j), j};
      count += a(i, j) != 0 ? 1 : 0;
    }
  }
  // Tiles of several rows read `b` half as often.
  if (a.rows > 1 && 2 * count > std::ptrdiff_t{a.rows} * a.cols) return multiply(out, Matrix(), a, b);
  for (int col = 0; col < out.cols; col += kMostRowVectors * kWidth) {
    for (int i = 0; i < a.rows; ++i) {
      sum_rows<1>(&out(i, col), nullptr, {entries + starts[i], starts[i + 1] - starts[i]}, b.data + col,
                  b.stride, std::min(out.cols - col, kMostRowVectors * kWidth));
    }
  }
}

}  // namespace jaxdsge
