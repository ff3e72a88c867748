// The extended Kalman filter of a pruned solution. Each period, [series; states] are taken to be normal, with
//
//     mean = the solution at the states' means + quadratic : cov(z, z),
//     cov  = A cov(states) A' + B cov(shocks) B' + cov(errors),
//
// where A and B are the slopes there in the states and in the shocks.
#include "conditioning.h"
#include "products.h"
#include "pruned.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {
namespace {

JointNormal predicted_jointly(const PrunedSolution& solution, const JointNormal& states) {
  const int m = solution.series;
  const int k = solution.states;
  const int q = solution.shocks;
  const int size = states.mean.cols;
  const PrunedTangent tangent(solution, states.mean, solution.rows);
  if (solution.order >= 2) {
    const Matrix cov = cov_of_causes(solution, states.cov.block(0, 0, k, k));
    add(tangent.parts.row_block(1, 1), mean_of_squares(solution, cov));
  }
  const Matrix mean = zeros(1, m + size);
  const Matrix on_states = zeros(m + size, size);
  const Matrix on_shocks = zeros(m + size, q);
  for (int part = 0; part < solution.order; ++part) {
    add(mean.col_block(0, m), tangent.parts.block(part, 0, 1, m));
    add(mean.col_block(m + part * k, k), tangent.parts.block(part, m, 1, k));
    const auto add_rows = [&](const Matrix& to, const Matrix& slopes) {
      add(to.row_block(0, m), slopes.row_block(0, m));
      add(to.row_block(m + part * k, k), slopes.row_block(m, k));
    };
    add_rows(on_shocks, tangent.slopes[part].col_block(k, q));
    for (int lower = 0; lower <= part; ++lower) {
      add_rows(on_states.col_block(lower * k, k), tangent.slopes[part - lower].col_block(0, k));
    }
  }
  const Matrix noise = product(product(on_shocks, solution.shock_cov), tr(on_shocks));
  return {mean, plus_product(noise, product(on_states, states.cov), tr(on_states), 1, Shape::kSymmetric)};
}

}  // namespace

void run_extended_kalman(Call& call) {
  const PrunedSolution solution(call);
  const int m = solution.series;
  require(solution.initial.rows == 1, "other than one start for a filter");
  const JointNormal states{solution.initial, call.matrix(solution.initial.cols, solution.initial.cols)};
  const Matrix error_cov = call.matrix(m, m);
  const Shaped<const double> y = call.numbers({kAnySize, m});
  const Span<double> densities = call.result({y.shape[0]});
  for (std::ptrdiff_t t = 0; t < y.shape[0]; ++t) {
    const Scratch scratch;
    const JointNormal joint = predicted_jointly(solution, states);
    add(joint.cov.block(0, 0, m, m), error_cov);
    densities[t] = condition_on(y.data() + t * m, m, joint, states);
  }
}

}  // namespace jaxdsge
