// The step of kalman_step.h, repeated. The derivative runs backwards, as a smoother does.
#include "kalman.h"

#include "kalman_step.h"

namespace jaxdsge {
namespace {

// What the way back needs of a period.
struct KalmanStep {
  Matrix moments;  // of the states before it: the covariance above the means
  Conditioning conditioning;
  Matrix errors;
};

void add_squares(const Matrix& squares, const KalmanStep& step) {
  for (int a = 0; a < squares.rows; ++a) {
    for (int b = 0; b < squares.cols; ++b) {
      double sum = 0;
      for (int i = 0; i < step.errors.cols; ++i) {
        sum += step.errors(a, i) * step.errors(b, i) * step.conditioning.precisions[i];
      }
      squares(a, b) += sum;
    }
  }
}

// Measures the errors from the best delta before they are squared, so that levels cost no digits. Returns it.
Matrix recentre(const FilterProblem& problem, Span<KalmanStep> steps) {
  const int k = problem.means.rows() - 1;
  const Matrix squares = zeros(1 + k, 1 + k);
  for (const KalmanStep& step : steps) add_squares(squares, step);
  const Matrix covariance = precision_of(squares.block(1, 1, k, k), problem.is_revealed).matrix.value;
  const Matrix delta = product(squares.block(0, 1, 1, k), covariance, -1);
  for (const KalmanStep& step : steps) {
    add_product(step.errors.row_block(0, 1), delta, step.errors.row_block(1, k));
    add_product(step.moments.row_block(problem.states, 1), delta,
                step.moments.row_block(problem.states + 1, k));
  }
  return delta;
}

// From the adjoint of the moments after a period, sets `joint` to that of its joint covariance, above that of
// its joint means. The period adds  by_log_det log det F + <by_squares, v' F^-1 v>  to the result.
void pull_back_update(const Matrix& joint, const KalmanStep& step, const Matrix& later,
                      const Matrix& by_squares, double by_log_det) {
  const Conditioning& conditioning = step.conditioning;
  const int m = step.errors.cols;
  const int n = later.cols;
  const int c = step.errors.rows;
  const Matrix decorrelate = decorrelation(conditioning);
  const Matrix weighted_errors = rescaled(step.errors, filled(1, c, 1), conditioning.precisions);
  const Matrix solved = uninitialised(n + c, m);  // K' above v' F^-1
  const Matrix solved_errors = solved.row_block(n, c);
  multiply(solved.row_block(0, n), Matrix(), tr(conditioning.slopes.col_block(m, n)), decorrelate);
  multiply(solved_errors, Matrix(), weighted_errors, decorrelate);

  const Matrix by_series = joint.block(m, 0, n + c, m);
  multiply(by_series, Matrix(), later, solved.row_block(0, n), -1);
  add_product(by_series.row_block(0, n), tr(later.row_block(n, c)), solved_errors, -0.5);
  add_product(by_series.row_block(n, c), by_squares, solved_errors, 2);
  add(solved_errors, solved_errors, -0.5);
  const Matrix by_forecast_cov = product(tr(solved), by_series, -1);
  add(by_forecast_cov, precision_matrix(conditioning, decorrelate), by_log_det);
  copy(joint.block(0, 0, m, m), by_forecast_cov);
  transpose(joint.block(0, m, m, n), by_series.row_block(0, n));
  copy(joint.block(m, m, n + c, n), later);
}

void pull_back_filter(const FilterProblem& problem, Span<const KalmanStep> steps, const Filtered& found,
                      const Matrix& delta) {
  const int n = problem.states;
  const int size = problem.series + n;
  const int c = problem.means.rows();
  const double by_log_det = -found.log_density.adjoint[0] / 2;
  const Matrix by_counted_squares = symmetric_part(found.all_squares.adjoint);
  const Matrix by_presample_squares = symmetric_part(found.presample_squares.adjoint);
  add(by_presample_squares, by_counted_squares);
  by_counted_squares(0, 0) += by_log_det;

  const Matrix later = zeros(n + c, n);
  const Matrix joint = uninitialised(size + c, size);
  for (int t = steps.size() - 1; t >= 0; --t) {
    const Scratch scratch;
    const FilterPhase& phase = problem.at(t);
    const bool is_counted = t >= problem.presample;
    pull_back_update(joint, steps[t], later, is_counted ? by_counted_squares : by_presample_squares,
                     is_counted ? by_log_det : 0);
    const Matrix moved = product(joint, phase.loading.value);
    phase.noise_cov.receive(joint.row_block(0, size));
    phase.loading.receive_product(moved.row_block(0, size), steps[t].moments.row_block(0, n), 2);
    phase.loading.receive_product(tr(joint.row_block(size, c)), steps[t].moments.row_block(n, c));
    problem.offsets.row_block(t, 1).receive(joint.row_block(size, 1));
    multiply(later.row_block(0, n), Matrix(), tr(phase.loading.value), moved.row_block(0, size), 1,
             Shape::kSymmetric);
    copy(later.row_block(n, c), moved.row_block(size, c));
  }
  problem.cov.receive(later.row_block(0, n));
  problem.means.receive(later.row_block(n, c));
  problem.means.row_block(1, c - 1).receive_product(tr(delta), later.row_block(n, 1));
}

}  // namespace

void update_means(const Conditioning& conditioning, const Matrix joint_means, const Matrix errors) {
  const Matrix slopes = conditioning.slopes;
  for (int row = 0; row < errors.rows; ++row) {
    for (int i = 0; i < errors.cols; ++i) {
      const double error = errors(row, i) = conditioning.precisions[i] == 0 ? 0 : joint_means(row, i);
      for (int j = i / kWidth * kWidth; j < joint_means.cols; j += kWidth) {
        store(&joint_means(row, j), load(&joint_means(row, j)) - error * load(&slopes(i, j)));
      }
    }
  }
}

Filtered filter_stepwise(const FilterProblem& problem) {
  const int m = problem.series;
  const int c = problem.means.rows();
  const bool moves = problem.offsets.moves();
  const Span<KalmanStep> steps = allocate<KalmanStep>(problem.periods());
  KalmanFilter filter(problem);
  Matrix moments = filter.first_moments();
  const Matrix spare_slopes = uninitialised(m, m + problem.states);
  LogProduct determinants;
  for (int t = 0; t < steps.size(); ++t) {
    const Conditioning conditioning(moves ? uninitialised(m, spare_slopes.cols) : spare_slopes);
    const KalmanStep& step = steps[t] = {moments, conditioning, uninitialised(c, m)};
    if (moves) moments = uninitialised(moments.rows, moments.cols);
    filter.predict(t, step.moments);
    filter.update(t, conditioning, step.errors, moments);
    for (int i = 0; i < m; ++i) {
      if (!problem.observed_at(t)[i]) continue;
      if (!(conditioning.variances[i] > problem.at(t).floors[i])) return {filled(1, 1, kNaN)};
      if (t >= problem.presample) determinants.multiply(conditioning.variances[i]);
    }
  }

  const Matrix delta = c > 1 ? recentre(problem, steps) : zeros(1, 0);
  const Filtered found{{zeros(1, 1), moves}, {zeros(c, c), moves}, {zeros(c, c), moves}};
  for (int t = 0; t < steps.size(); ++t) {
    add_squares((t < problem.presample ? found.presample_squares : found.all_squares).value, steps[t]);
  }
  const double deviance = found.all_squares.value(0, 0) + determinants.log();
  found.log_density.value[0] = -(deviance + kLogTwoPi * problem.counted_cells()) / 2;
  add(found.all_squares.value, found.presample_squares.value);
  on_the_way_back(found.log_density, [=] { pull_back_filter(problem, steps, found, delta); });
  return found;
}

Matrix covariance_after(const FilterProblem& problem, Indices periods) {
  KalmanFilter filter(problem);
  const Matrix moments = filter.first_moments();
  const Conditioning conditioning(uninitialised(problem.series, problem.series + problem.states));
  const Matrix errors = uninitialised(problem.means.rows(), problem.series);
  for (const int t : periods) {
    filter.predict(t, moments);
    filter.update(t, conditioning, errors, moments);
  }
  return moments.row_block(0, problem.states);
}

Matrix standardised_errors(const FilterProblem& problem) {
  const Matrix found = filled(problem.periods(), problem.series, kNaN);
  KalmanFilter filter(problem);
  const Matrix moments = filter.first_moments();
  const Conditioning conditioning(uninitialised(problem.series, problem.series + problem.states));
  const Matrix errors = uninitialised(problem.means.rows(), problem.series);
  for (int t = 0; t < found.rows; ++t) {
    filter.predict(t, moments);
    for (int i = 0; i < found.cols; ++i) {
      if (problem.observed_at(t)[i]) found(t, i) = filter.standardised_error(i);
    }
    filter.update(t, conditioning, errors, moments);
  }
  return found;
}

}  // namespace jaxdsge
