// The extended Kalman filter of a pruned solution. Each period, [series; states] are taken to be normal, with
//
//     mean = the solution at the states' means + quadratic : cov(z, z),
//     cov  = A cov(states) A' + B cov(shocks) B' + cov(errors),
//
// where A and B are the slopes there in the states and in the shocks.
#include "conditioning.h"
#include "filter_problem.h"
#include "products.h"
#include "pruned.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {
namespace {

struct JointNormal {
  Matrix mean;
  Matrix cov;
};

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

// Sets `states` to their law given the series in `data`, and gives the log density of those.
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
