// From a stationary start, the states' covariance changes each period by
//
//     factor' middle factor,
//
// whose rank is the number of series (Morf, Sidhu and Kailath 1974). So a period costs states^2 x series, and
// the covariance itself is never formed. Each change in the observed series adds as many rows to the factor.
#include "chandrasekhar.h"

namespace jaxdsge {
namespace {

// What has a column for each state: the factor above the states' mean, and the series' covariance with the
// states. Their adjoints are passed back in place, since one for each period would not fit the cache.
class WideTerms {
 public:
  WideTerms(const FilterProblem& problem, const Variable& by_state, const Variable& with_states, bool moves)
      : loading_(problem.phases[0].loading.value),
        by_state_(by_state.value),
        rows_(problem.means.value),
        with_states_(with_states.value),
        moves_(moves) {
    if (!moves) return;
    int rank = 0;
    int total = 0;
    for (int t = 0; t < problem.periods(); ++t) {
      total += rank + 1;
      if (begins_run(problem, t)) rank += problem.series;
    }
    every_row_ = uninitialised(total + rank + 1, problem.states);  // with those after the last period
    every_moved_adjoint_ = uninitialised(total, by_state.cols());
    rows_adjoint_ = zeros(rank + 1, problem.states);
    with_states_adjoint_ = zeros(problem.series, problem.states);
    copy(every_row_.row_block(0, 1), rows_);
    on_the_way_back(Variable(rows_, true), [*this, by_state, with_states, means = problem.means] {
      by_state.receive_product(tr(every_row_.row_block(0, every_moved_adjoint_.rows)), every_moved_adjoint_);
      with_states.receive(with_states_adjoint_);
      means.receive(rows_adjoint_.row_block(0, 1));
    });
  }

  // Moves the rows on by a period, and returns their columns for the series.
  Variable predict() {
    moved_ = product(rows_, by_state_);
    const Variable onto_series(moved_.col_block(0, with_states_.rows), moves_);
    if (moves_) moved_adjoint_ = every_moved_adjoint_.row_block(rows_used_, rows_.rows);
    rows_used_ += rows_.rows;
    on_the_way_back(onto_series, [*this, onto_series] {
      copy(moved_adjoint_.col_block(0, onto_series.cols()), onto_series.adjoint);
      multiply(rows_adjoint_.row_block(0, rows_.rows), Matrix(), moved_adjoint_, loading_);
    });
    return onto_series;
  }

  // With X for the moved factor and C for the covariance,
  //
  //     factor = X - gain C,    C += weighted' X,    mean = moved mean + offset - solved C.
  //
  // Where the rank `grows`, C joins the factor.
  void update(const Variable& gain, const Variable& weighted, const Variable& solved, const Variable& offset,
              bool grows) {
    const int m = with_states_.rows;
    const int n = with_states_.cols;
    const int rank = gain.rows();
    const int last = grows ? rank + m : rank;
    const Matrix moved = moved_.block(0, m, rank, n);
    const Matrix before = with_states_;
    rows_ = moves_ ? every_row_.row_block(rows_used_, last + 1) : uninitialised(last + 1, n);
    multiply(rows_.row_block(0, rank), moved, gain.value, before, -1);
    with_states_ = plus_product(before, tr(weighted.value), moved);
    if (grows) copy(rows_.row_block(rank, m), with_states_);
    multiply(rows_.row_block(last, 1), moved_.block(rank, m, 1, n), solved.value, with_states_, -1);
    add(rows_.row_block(last, 1), offset.value);

    on_the_way_back(solved, [=, *this] {
      const Matrix by_factor = rows_adjoint_.row_block(0, rank);
      const Matrix by_mean = rows_adjoint_.row_block(last, 1);
      offset.receive(by_mean);
      solved.receive_product(by_mean, tr(with_states_), -1);
      add_product(with_states_adjoint_, tr(solved.value), by_mean, -1);
      if (grows) add(with_states_adjoint_, rows_adjoint_.row_block(rank, m));
      weighted.receive_product(moved, tr(with_states_adjoint_));
      multiply(moved_adjoint_.block(0, m, rank, n), by_factor, weighted.value, with_states_adjoint_);
      copy(moved_adjoint_.block(rank, m, 1, n), by_mean);
      gain.receive_product(by_factor, tr(before), -1);
      add_product(with_states_adjoint_, tr(gain.value), by_factor, -1);
    });
  }

 private:
  Matrix loading_;
  Matrix by_state_;  // its transpose
  Matrix rows_;
  Matrix with_states_;
  bool moves_;
  Matrix moved_;
  Matrix moved_adjoint_;
  Matrix rows_adjoint_;
  Matrix with_states_adjoint_;
  // Period after period, so that the loading's adjoint is one product.
  Matrix every_row_;
  Matrix every_moved_adjoint_;
  int rows_used_ = 0;
};

}  // namespace

bool begins_run(const FilterProblem& problem, int t) {
  return t + 1 < problem.periods() && (t == 0 || !problem.observes_alike(t, t - 1));
}

Filtered filter_by_chandrasekhar(const FilterProblem& problem) {
  const int m = problem.series;
  const int n = problem.states;
  const FilterPhase& phase = problem.phases[0];
  const Variable by_state = transposed(phase.loading);
  // Of the series with themselves and with the states, given the past.
  const Variable first_cov =
      plus_times(phase.noise_cov.row_block(0, m), phase.loading.row_block(0, m) * problem.cov, by_state);
  const bool moves = first_cov.moves() || problem.means.moves() || problem.offsets.moves();
  WideTerms wide(problem, by_state, first_cov.col_block(m, n), moves);
  Variable series_cov = first_cov.col_block(0, m);
  Variable middle = zeros(0, 0);
  Variable last_precision = zeros(m, m);
  Variable deviance = filled(1, 1, kLogTwoPi * problem.counted_cells());
  double amplification = 0;

  for (int t = 0; t < problem.periods(); ++t) {
    const int rank = middle.rows();
    const Variable predicted = wide.predict();
    const Variable onto_series = predicted.row_block(0, rank);
    const Variable errors = predicted.row_block(rank, 1) + problem.offsets.block(t, 0, 1, m);
    const Variable weighted = middle * onto_series;
    series_cov = plus_times(series_cov, transposed(weighted), onto_series);

    const Precision precision = precision_of(series_cov, problem.observed_at(t));
    const Variable solved = errors * precision.matrix;
    wide.update(onto_series * last_precision, weighted, solved, problem.offsets.block(t, m, 1, n),
                begins_run(problem, t));
    if (t >= problem.presample) deviance = deviance + dot(solved, errors) + precision.log_det;
    // Rounding in the first covariance stays for good, so it is measured against the least forecast variance.
    for (int i = 0; i < m; ++i) {
      const double share = precision.variances[i] > 0 ? phase.gross[i] / precision.variances[i] : kInfinity;
      if (problem.observed_at(t)[i]) amplification = max_or_nan(amplification, share);
    }

    if (begins_run(problem, t)) {
      const Observed earlier = t == 0 ? Observed(allocate<bool>(m, false)) : problem.observed_at(t - 1);
      const Variable as_before = precision_of(series_cov, earlier).matrix;
      middle = block_diagonal(middle - sandwich(weighted, as_before), as_before - precision.matrix);
    } else {
      middle = middle - sandwich(weighted, precision.matrix);
    }
    last_precision = precision.matrix;
  }
  if (!(amplification < kMostAmplification)) return {filled(1, 1, kNaN)};
  return {-0.5 * deviance};
}

}  // namespace jaxdsge
