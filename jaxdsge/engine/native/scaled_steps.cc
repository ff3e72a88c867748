// One period of a Kalman filter in each of many particles, which differ in the scales of their shocks.
#include "conditioning.h"
#include "products.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {

void run_scaled_steps(Call& call) {
  const Matrix matrix = call.matrix(kAnySize, kAnySize);
  const Matrix shock_cov = call.square();
  const Matrix error_cov = call.square();
  const int q = shock_cov.rows;
  const int m = error_cov.rows;
  const int n = matrix.rows - m;
  require(n >= 0 && matrix.cols == 1 + n + q, "a matrix that does not fit its shocks and series");
  const double* const y = call.numbers({m}).data();
  const Shaped<const double> scales = call.numbers({kAnySize, q});
  const int count = scales.shape[0];
  const Indices ancestors = call.integers({count}).entries;
  require_below(ancestors, count);
  const double* const means = call.numbers({count, n}).data();
  const double* const covs = call.numbers({count, n, n}).data();
  double* const next_means = call.unfilled_result({count, n}).begin();
  double* const next_covs = call.unfilled_result({count, n, n}).begin();
  const Span<double> densities = call.result({count});

  const Matrix by_cause = transposed(matrix);
  const Matrix by_state = by_cause.row_block(1, n);
  const Matrix by_shock = by_cause.row_block(1 + n, q);
  const Matrix errors = zeros(m + n, m + n);
  copy(errors.block(0, 0, m, m), error_cov);
  const Matrix moved = uninitialised(n + q, m + n);  // the causes' covariance with the series and states
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const Scratch scratch;
    const std::ptrdiff_t from = ancestors[i];
    const JointNormal states{read_matrix(means + from * n, 1, n), read_matrix(covs + from * n * n, n, n)};
    const Matrix own_scales = read_matrix(scales.data() + i * q, 1, q);
    multiply(moved.row_block(0, n), Matrix(), states.cov, by_state);
    multiply(moved.row_block(n, q), Matrix(), rescaled(shock_cov, own_scales, own_scales), by_shock);
    const JointNormal joint{
        plus_product(by_cause.row_block(0, 1), states.mean, by_state),
        plus_product(errors, tr(by_cause.row_block(1, n + q)), moved, 1, Shape::kSymmetric)};
    densities[i] = condition_on(y, m, joint, states);
    write_matrix(next_means + i * n, states.mean);
    write_matrix(next_covs + i * n * n, states.cov);
  }
}

}  // namespace jaxdsge
