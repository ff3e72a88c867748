#include "conditioning.h"

#include "filter_problem.h"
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

double condition_on(const double* data, int m, const JointNormal& joint, const JointNormal& states) {
  const int size = states.mean.cols;
  const Span<bool> observed = allocate<bool>(m);
  const Matrix news = zeros(m, m + size + 1);
  copy(news.col_block(0, m + size), joint.cov.row_block(0, m));
  for (int i = 0; i < m; ++i) {
    observed[i] = !std::isnan(data[i]);
    news(i, m + size) = data[i] - joint.mean[i];
  }
  const Conditioning conditioning(uninitialised(m, news.cols));
  condition(conditioning, news, observed);
  const Matrix slopes = conditioning.slopes.col_block(m, size);
  const Matrix errors = news.col_block(m + size, 1);
  multiply(states.mean, joint.mean.col_block(m, size), tr(errors), slopes);
  multiply(states.cov, joint.cov.block(m, m, size, size), tr(slopes), news.col_block(m, size), -1,
           Shape::kSymmetric);
  double sum = log_determinant(conditioning);
  for (int i = 0; i < m; ++i) {
    if (observed[i]) sum += conditioning.precisions[i] * errors(i, 0) * errors(i, 0) + kLogTwoPi;
  }
  return -sum / 2;
}

}  // namespace jaxdsge
