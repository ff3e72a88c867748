// The shocks that make a pruned solution give the data. From known states, the series are a polynomial in
// their partner shocks u,
//
//     level + slope u + square(u, u) + cube(u, u, u),
//
// whose root Newton's method seeks from u = 0. The partner of a series that is missing stays at zero.
#include "by_phase.h"
#include "inverse.h"
#include "pruned.h"
#include "routines.h"

namespace jaxdsge {
namespace {

class SeriesInShocks {
 public:
  // `columns` are the partners' places among the causes.
  SeriesInShocks(const PrunedSolution& solution, const Matrix& states, Indices columns)
      : solution_(solution),
        columns_(columns),
        m_(solution.series),
        level_(zeros(1, m_)),
        slope_(zeros(m_, m_)),
        square_(uninitialised(solution.order < 2 ? 0 : m_ * m_, m_)) {
    const PrunedTangent tangent(solution, states, m_);
    for (int order = 0; order < solution.order; ++order) {
      add(level_, tangent.parts.row_block(order, 1));
      add(slope_, take_cols(tangent.slopes[order], columns));
    }
    for (int pair = 0; pair < square_.rows; ++pair) {
      const int row = pair / m_;
      const int column = columns[pair % m_];
      for (int j = 0; j < m_; ++j) {
        square_(pair, j) = solution.quadratic_at(row, column)[columns[j]];
        if (solution.order == 3)
          square_(pair, j) += 3 * tangent.curvature(row * solution.causes + column, columns[j]);
      }
    }
  }

  struct Evaluation {
    Matrix values;
    Matrix slopes;
  };

  Evaluation at(const Matrix& u) const {
    const Evaluation found{clone(level_), clone(slope_)};
    for (int row = 0; row < m_; ++row) {
      for (int i = 0; i < m_; ++i) {
        const double second = solution_.order < 2 ? 0 : inner(square_.row(row * m_ + i), u.data, m_);
        const double third = solution_.order < 3 ? 0 : cube(row, i, u);
        found.values[row] += (slope_(row, i) + second + third) * u[i];
        found.slopes(row, i) += 2 * second + 3 * third;
      }
    }
    return found;
  }

  Matrix newton_step(const Matrix& u, const double* target) const {
    const auto [gaps, slopes] = at(u);
    for (int i = 0; i < m_; ++i) {
      gaps[i] = std::isnan(target[i]) ? 0 : target[i] - gaps[i];
      if (!std::isnan(target[i])) continue;
      for (int j = 0; j < m_; ++j) slopes(i, j) = slopes(j, i) = i == j ? 1 : 0;
    }
    const Matrix undo = inverse(slopes);
    const Matrix change = uninitialised(1, m_);
    for (int i = 0; i < m_; ++i) change[i] = inner(undo.row(i), gaps.data, m_);
    return change;
  }

 private:
  double cube(int row, int i, const Matrix& u) const {
    double sum = 0;
    for (int j = 0; j < m_; ++j) {
      const double* const weights = solution_.cubic_at(row, columns_[i], columns_[j]);
      for (int l = 0; l < m_; ++l) sum += weights[columns_[l]] * u[j] * u[l];
    }
    return sum;
  }

  const PrunedSolution& solution_;
  Indices columns_;
  int m_;
  Matrix level_;
  Matrix slope_;
  Matrix square_;  // (row and shock, shock)
};

// NaN unless a step is within `settled` for each shock. One more is then taken.
Matrix shocks_that_give(const SeriesInShocks& series, const double* target, const Matrix& settled,
                        int most_steps) {
  const Matrix u = zeros(1, settled.cols);
  double size = kInfinity;
  for (int step = 0; step < most_steps && size > 1; ++step) {
    const Scratch scratch;
    const Matrix change = series.newton_step(u, target);
    add(u, change);
    size = 0;
    for (int i = 0; i < u.cols; ++i) size = max_or_nan(size, std::abs(change[i]) / settled[i]);
  }
  if (!(size <= 1)) return filled(1, u.cols, kNaN);
  add(u, series.newton_step(u, target));
  return u;
}

}  // namespace

void run_pruned_inversion(Call& call) {
  const PrunedSolution solution(call);
  const int m = solution.series;
  const Matrix states = solution.initial;
  require(states.rows == 1, "other than one start for a filter");
  const Shaped<const double> y = call.numbers({kAnySize, m});
  const Indices partners = call.integers({m}).entries;
  require_below(partners, solution.shocks);
  const Matrix settled = call.row(m);
  const int most_steps = Reader(call.integers({}).entries).count();
  double* const shocks = call.result({y.shape[0], m}).begin();
  double* const slopes = call.result({y.shape[0], m, m}).begin();

  const Span<int> columns = allocate<int>(m);
  for (int i = 0; i < m; ++i) columns[i] = solution.states + partners[i];
  const PrunedSimulator simulator(solution, solution.rows);
  for (std::ptrdiff_t t = 0; t < y.shape[0]; ++t) {
    const Scratch scratch;
    const SeriesInShocks series(solution, states, columns);
    const Matrix u = shocks_that_give(series, y.data() + t * m, settled, most_steps);
    write_matrix(shocks + t * m, u);
    write_matrix(slopes + t * m * m, series.at(u).slopes);
    const Matrix all = zeros(1, solution.shocks);
    add_to_cols(all, partners, u);
    simulator.advance(states, all);
  }
}

}  // namespace jaxdsge
