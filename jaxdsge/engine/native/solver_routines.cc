// The routines from matrices to matrices.
#include "doubling.h"
#include "inverse.h"
#include "reader.h"
#include "routines.h"
#include "scaling.h"
#include "stein.h"
#include "unit_roots.h"

namespace jaxdsge {

void run_inverse(Call& call) {
  const Inverse found = inverse_and_log_det(call.square());
  call.give(found.matrix);
  call.result({})[0] = found.log_det;
}

void run_whitening(Call& call) {
  const Matrix cov = transposed(call.square());  // it is the lower triangle that counts
  const Conditioning conditioning(uninitialised(cov.rows, cov.cols));
  condition(conditioning, cov, allocate<bool>(cov.rows, true));
  const Matrix whiten = decorrelation(conditioning);
  for (int i = 0; i < cov.rows; ++i) {
    const double weight = std::sqrt(conditioning.precisions[i]);
    for (int j = 0; j < cov.cols; ++j) whiten(i, j) = j <= i ? weight * whiten(i, j) : 0;
  }
  call.give(whiten);
  call.give_row(conditioning.variances);
}

void run_stein(Call& call) {
  const Matrix left = call.square();
  const Matrix right = call.square();
  call.give(solve_stein(left, right, call.matrix(left.rows, right.rows)));
}

void run_is_stationary(Call& call) { call.integer_result() = is_stationary(call.square()) ? 1 : 0; }

void run_equilibrate(Call& call) {
  const Matrix magnitudes = call.square();
  const Matrix forcing = call.row(magnitudes.rows);
  const Matrix ones = filled(1, magnitudes.rows, 1);
  const bool is_wanted = call.integers({}).entries[0] != 0 || !is_ordinary(magnitudes);
  const Scaling found = is_wanted ? equilibrate(magnitudes, forcing) : Scaling{ones, ones};
  call.give_row(found.rows);
  call.give_row(found.cols);
}

void run_policy(Call& call) {
  Structural system;
  system.lagged = call.description();
  system.leading = call.description();
  system.forcing = call.matrix(kAnySize, kAnySize);
  const int n = system.forcing.rows;
  system.now = call.matrix(n, n);
  system.lead = call.matrix(n, system.leading.size());
  require(n > 0 && system.forcing.cols >= system.lagged.size(), "too few coefficients");
  require_below(system.lagged, n);
  require_below(system.leading, n);
  const Policy policy = solve_policy(system);
  const bool is_solved = policy.status == Status::kOk;
  call.give(is_solved ? policy.responses : zeros(n, system.forcing.cols));
  call.give(is_solved ? policy.impact_inverse : zeros(n, n));
  call.integer_result() = static_cast<int>(policy.status);
}

void run_projector(Call& call) { call.give(spectral_projector(call.square())); }

}  // namespace jaxdsge
