#include "conditioning.h"

#include "products.h"

namespace jaxdsge {

void condition(const Conditioning& out, const Matrix rows, const Observed observed) {
  const Matrix slopes = out.slopes;
  for (int i = 0; i < rows.rows; ++i) {
    const int first = i / kWidth * kWidth;
    const double variance = observed[i] ? rows(i, i) : 1;
    out.variances[i] = variance;
    out.precisions[i] = observed[i] ? 1 / variance : 0;
    if (!observed[i]) {
      for (int j = first; j < rows.cols; j += kWidth) {
        store(&rows(i, j), Vector{});
        store(&slopes(i, j), Vector{});
      }
      continue;
    }
    for (int j = first; j < rows.cols; j += kWidth) {
      const Vector slope = load(&rows(i, j)) / variance;
      store(&slopes(i, j), slope);
      for (int later = i + 1; later < rows.rows; ++later) {
        store(&rows(later, j), load(&rows(later, j)) - rows(i, later) * slope);
      }
    }
  }
}

Matrix decorrelation(const Conditioning& conditioning) {
  const Matrix slopes = conditioning.slopes;
  const Matrix out = uninitialised(slopes.rows, slopes.rows);
  for (int j = 0; j < out.cols; j += kWidth) {
    for (int i = 0; i < out.rows; ++i) {
      Vector row = choose(positions() == static_cast<double>(i - j), Vector{} + 1.0, Vector{});
      for (int earlier = j; earlier < i; ++earlier) row -= slopes(earlier, i) * load(&out(earlier, j));
      store(&out(i, j), row);
    }
  }
  return out;
}

Matrix precision_matrix(const Conditioning& conditioning, const Matrix& decorrelate) {
  const Matrix weighted = uninitialised(decorrelate.rows, decorrelate.cols);
  assign(weighted, [&](int i, int j) { return conditioning.precisions[i] * load(&decorrelate(i, j)); });
  return product(tr(decorrelate), weighted);
}

double log_determinant(const Conditioning& conditioning) {
  LogProduct determinant;
  for (int i = 0; i < conditioning.variances.cols; ++i) determinant.multiply(conditioning.variances[i]);
  return determinant.log();
}

}  // namespace jaxdsge
