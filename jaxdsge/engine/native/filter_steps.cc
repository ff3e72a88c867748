// The filter of kalman_step.h with a record of each period, laid out as `kalman.KalmanStep`.
//
// With F = L D L', the whitener is W = D^-1/2 L^-1. A missing series has zeros in W and in the gain.
#include <algorithm>

#include "by_phase.h"
#include "diffuse.h"
#include "kalman_step.h"
#include "routines.h"

namespace jaxdsge {
namespace {

// Its means and offsets are zero.
FilterProblem take_covariance_problem(Call& call) {
  const Indices phase = call.description();
  const Shaped<const int> cells = call.integers({phase.size(), kAnySize});
  const Matrix cov = call.square();
  const int m = cells.shape[1];
  const int n = cov.rows;
  const ByPhase loadings(call, m + n, n);
  const ByPhase noise_covs(call, m + n, m + n);
  require(loadings.count() > 0 && noise_covs.count() > 0, "a system without a phase");
  loadings.require_each(phase);
  noise_covs.require_each(phase);
  require(loadings.count() == 1 || loadings.count() == noise_covs.count(), "matrices for only some phases");

  const Span<FilterPhase> phases = allocate<FilterPhase>(noise_covs.count());
  for (int p = 0; p < phases.size(); ++p) {
    phases[p].loading = p < loadings.count() ? loadings.matrix(p) : phases[0].loading;
    phases[p].noise_cov = noise_covs.matrix(p);
  }
  const Span<bool> observed = allocate<bool>(cells.entries.size());
  std::transform(cells.entries.begin(), cells.entries.end(), observed.begin(),
                 [](int cell) { return cell != 0; });
  Matrix offsets = zeros(1, m + n);
  offsets.rows = phase.size();
  offsets.stride = 0;  // one row serves all periods
  const Indices own_phase = phases.size() == 1 ? Indices(allocate<int>(phase.size())) : phase;
  return {m, n, 0, phases, own_phase, observed, offsets, cov, zeros(1, n), {}};
}

Matrix take_means(Call& call, int states) {
  const Matrix means = transposed(call.matrix(states, kAnySize));
  require(means.rows > 0, "a start without a mean");
  return means;
}

// The next result, which takes one matrix for each period in turn.
class Record {
 public:
  Record(Call& call, std::initializer_list<int> shape) : next_(call.unfilled_result(shape).begin()) {}

  void append(const Matrix& matrix) {
    for (int i = 0; i < matrix.rows; ++i, next_ += matrix.cols)
      copy_numbers(next_, matrix.row(i), matrix.cols);
  }

 private:
  double* next_;
};

// What the data's values do not change.
class GainRecords {
 public:
  GainRecords(Call& call, const FilterProblem& problem)
      : whiten_(call, {problem.periods(), problem.series, problem.series}),
        variances_(call, {problem.periods(), problem.series}),
        gain_(call, {problem.periods(), problem.series, problem.states}) {}

  void append(const Conditioning& conditioning) {
    const Scratch scratch;
    const Matrix rows = decorrelation(conditioning);
    const int m = rows.rows;
    gain_.append(product(tr(rows), conditioning.slopes.col_block(m, conditioning.slopes.cols - m)));
    for (int i = 0; i < m; ++i) {
      const double weight = std::sqrt(conditioning.precisions[i]);
      for (int j = 0; j < m; ++j) rows(i, j) = j <= i ? weight * rows(i, j) : 0;
    }
    whiten_.append(rows);
    variances_.append(conditioning.variances);
  }

 private:
  Record whiten_;
  Record variances_;
  Record gain_;
};

}  // namespace

void run_gains(Call& call) {
  const FilterProblem problem = take_covariance_problem(call);
  GainRecords gains(call, problem);
  KalmanFilter filter(problem);
  const Matrix moments = filter.first_moments();
  const Conditioning conditioning(uninitialised(problem.series, problem.series + problem.states));
  const Matrix no_errors = uninitialised(0, problem.series);
  for (int t = 0; t < problem.periods(); ++t) {
    filter.predict(t, moments);
    filter.update(t, conditioning, no_errors, moments);
    gains.append(conditioning);
  }
  call.give(moments.row_block(0, problem.states));
}

void run_filter_steps(Call& call) {
  FilterProblem problem = take_covariance_problem(call);
  const int periods = problem.periods();
  const int m = problem.series;
  const int n = problem.states;
  problem.means = take_means(call, n);
  problem.offsets = call.matrix(periods, m + n);
  const int c = problem.means.rows();
  Record joint_covs(call, {periods, m + n, m + n});
  Record joint_means(call, {periods, m + n, c});
  GainRecords gains(call, problem);
  Record white_errors(call, {periods, m, c});
  Record covs(call, {periods, n, n});
  Record means(call, {periods, n, c});

  KalmanFilter filter(problem);
  const Matrix moments = filter.first_moments();
  const Conditioning conditioning(uninitialised(m, m + n));
  const Matrix errors = uninitialised(c, m);
  for (int t = 0; t < periods; ++t) {
    const Scratch scratch;
    filter.predict(t, moments);
    joint_covs.append(filter.joint_cov(t));
    joint_means.append(transposed(filter.joint_means()));
    filter.update(t, conditioning, errors, moments);
    gains.append(conditioning);
    const Matrix white = transposed(errors);
    for (int i = 0; i < m; ++i) {
      for (int j = 0; j < c; ++j) white(i, j) *= std::sqrt(conditioning.precisions[i]);
    }
    white_errors.append(white);
    covs.append(moments.row_block(0, n));
    means.append(transposed(moments.row_block(n, c)));
  }
}

// The passes of smoother.cc without forming W and K. With the errors e = L^-1 v and the slopes S, the series'
// scores u solve  L' u = -D^-1 e - S r.
void run_smoother(Call& call) {
  FilterProblem problem = take_covariance_problem(call);
  const int periods = problem.periods();
  const int m = problem.series;
  const int n = problem.states;
  require(periods > 0, "no period to smooth");
  problem.means = call.row(n);
  problem.offsets = call.matrix(periods, m + n);
  Record variances(call, {periods, m});

  KalmanFilter filter(problem);
  const Matrix moments = filter.first_moments();
  const Span<Conditioning> steps = allocate<Conditioning>(periods);
  const Matrix errors = uninitialised(periods, m);  // over their variances
  for (int t = 0; t < periods; ++t) {
    steps[t] = Conditioning(uninitialised(m, m + n));
    filter.predict(t, moments);
    filter.update(t, steps[t], errors.row_block(t, 1), moments);
    variances.append(steps[t].variances);
    for (int i = 0; i < m; ++i) errors(t, i) *= steps[t].precisions[i];
  }

  const Matrix scores = zeros(periods, m + n);
  for (int t = periods - 1; t >= 0; --t) {
    double* const own = scores.row(t);
    for (int i = m - 1; i >= 0; --i) {
      own[i] = -errors(t, i) - inner(&steps[t].slopes(i, i + 1), own + i + 1, m + n - i - 1);
    }
    if (t > 0) {
      multiply_skipping_zeros(scores.block(t - 1, m, 1, n), scores.row_block(t, 1),
                              problem.at(t).loading.value);
    }
  }
  call.give(scores);
  const Matrix decorrelate = decorrelation(steps[0]);
  call.give(product(tr(decorrelate), steps[0].slopes.col_block(m, n)));
  call.give_row(product(errors.row_block(0, 1), decorrelate));
}

void run_diffuse_phase(Call& call) {
  FilterProblem problem = take_covariance_problem(call);
  problem.means = take_means(call, problem.states);
  const Revelation found = revelation_of(problem);
  const Span<double> revealed_at = call.result({found.periods.size()});
  for (int j = 0; j < revealed_at.size(); ++j) {
    revealed_at[j] = found.periods[j] < problem.periods() ? found.periods[j] : kInfinity;
  }
  call.give_row(found.variances);
}

}  // namespace jaxdsge
