// Paths of a pruned solution; and their means when random shocks are added to the given ones.
//
// Those means follow the same recursion, plus what the covariances of z with itself and with s2 add:
//
//     quadratic : cov(z, z)                                         to the second part,
//     3 cubic(mean of z) : cov(z, z) + 2 quadratic : cov(s2, z)     to the third.
#include <algorithm>

#include "by_phase.h"
#include "products.h"
#include "pruned.h"
#include "routines.h"

namespace jaxdsge {
namespace {

// What risk adds to each path's third part. It keeps each path's covariance of s2 with s1.
class ThirdOrderRisk {
 public:
  ThirdOrderRisk(const PrunedSolution& solution, int paths)
      : solution_(solution),
        crosses_(zeros(solution.order < 3 ? 0 : paths * solution.states, solution.states)) {}

  // (path, row), from the means of z for each path and the covariance that they share.
  Matrix advance(const Matrix& means, const Matrix& cov) const {
    const int m = solution_.series;
    const int k = solution_.states;
    const Matrix risks = product(means, tr(slopes_from(cov)), 3);
    const Matrix on_causes = solution_.linear.row_block(m, k);
    const Matrix transition = on_causes.col_block(0, k);
    const Matrix with_next = product(cov, tr(on_causes));
    const Matrix bent = uninitialised(k, solution_.causes);
    for (int path = 0; path < means.rows; ++path) {
      const Scratch scratch;
      const Matrix cross = crosses_.row_block(path * k, k);
      for (int row = 0; row < solution_.rows; ++row) {
        for (int i = 0; i < k; ++i)
          risks(path, row) += 2 * inner(solution_.quadratic_at(row, i), cross.row(i), k);
      }
      for (int i = 0; i < k; ++i) {
        for (int j = 0; j < bent.cols; ++j) {
          bent(i, j) = inner(solution_.quadratic_at(m + i, j), means.row(path), bent.cols);
        }
      }
      multiply(cross, product(bent, with_next, 2), product(transition, cross), tr(transition));
    }
    return risks;
  }

 private:
  // cubic : cov
  Matrix slopes_from(const Matrix& cov) const {
    const int z = solution_.causes;
    const Span<double> flat = allocate<double>(std::ptrdiff_t{z} * z);
    write_matrix(flat.begin(), cov);
    const Matrix slopes = uninitialised(solution_.rows, z);
    for (int row = 0; row < slopes.rows; ++row) {
      for (int i = 0; i < z; ++i) slopes(row, i) = inner(solution_.cubic_at(row, i, 0), flat.begin(), z * z);
    }
    return slopes;
  }

  const PrunedSolution& solution_;
  Matrix crosses_;
};

// Rows are counted through the periods of one path after another.
Matrix some_shocks(const Shaped<const double>& shocks, std::ptrdiff_t first, int count) {
  return read_matrix(shocks.data() + first * shocks.shape[2], count, shocks.shape[2]);
}

// `advance(path, first row, rows)` gives the series, and moves the solution's `initial` states on.
template <class Function>
void give_paths(Call& call, const PrunedSolution& solution, int periods, Function advance) {
  const int paths = solution.initial.rows;
  double* const last = call.result({paths, solution.order, solution.states}).begin();
  double* const series = call.result({paths, periods, solution.series}).begin();
  for (int path = 0; path < paths; ++path) {
    for (int t = 0; t < periods; t += PrunedSimulator::kMostAtOnce) {
      const Scratch scratch;
      const std::ptrdiff_t first = std::ptrdiff_t{path} * periods + t;
      const int count = std::min(PrunedSimulator::kMostAtOnce, periods - t);
      write_matrix(series + first * solution.series, advance(path, first, count));
    }
  }
  write_matrix(last, solution.initial);
}

}  // namespace

void run_pruned_paths(Call& call) {
  const PrunedSolution solution(call);
  const Shaped<const double> shocks = call.numbers({solution.initial.rows, kAnySize, solution.shocks});
  const PrunedSimulator simulator(solution, solution.rows);
  give_paths(call, solution, shocks.shape[1], [&](int path, std::ptrdiff_t first, int count) {
    return simulator.advance(solution.initial.row_block(path, 1), some_shocks(shocks, first, count));
  });
}

void run_pruned_changes(Call& call) {
  const PrunedSolution solution(call);
  const Shaped<const double> shocks = call.numbers({solution.initial.rows, kAnySize, solution.shocks});
  const PrunedSolution change(call);
  const auto sizes = [](const PrunedSolution& of) {
    return std::array{of.order, of.series, of.states, of.shocks, of.initial.rows};
  };
  require(sizes(change) == sizes(solution), "a change of another size than its solution");
  const Shaped<const double> shock_changes =
      call.numbers({shocks.shape[0], shocks.shape[1], shocks.shape[2]});
  const PrunedSimulator simulator(solution, solution.rows);
  const PrunedSimulator of_change(change, change.rows);
  give_paths(call, change, shocks.shape[1], [&](int path, std::ptrdiff_t first, int count) {
    return simulator.advance_changes(of_change, solution.initial.row_block(path, 1),
                                     change.initial.row_block(path, 1), some_shocks(shocks, first, count),
                                     some_shocks(shock_changes, first, count));
  });
}

void run_expected_paths(Call& call) {
  const PrunedSolution solution(call);
  const Matrix states = solution.initial;
  const int paths = states.rows;
  const int m = solution.series;
  const int k = solution.states;
  const int q = solution.shocks;
  const Shaped<const double> shocks = call.numbers({kAnySize, paths, q});
  const Shaped<const double> is_random = call.numbers({shocks.shape[0], q});
  double* const out = call.result({shocks.shape[0], paths, m}).begin();

  const PrunedSimulator simulator(solution, solution.rows);
  const ThirdOrderRisk third(solution, paths);
  const Matrix on_causes = solution.linear.row_block(m, k);
  const Matrix cov = cov_of_causes(solution, zeros(k, k));
  const Matrix causes = uninitialised(paths, k + q);
  for (std::ptrdiff_t t = 0; t < shocks.shape[0]; ++t) {
    const Scratch scratch;
    copy(causes.col_block(0, k), states.col_block(0, k));
    copy(causes.col_block(k, q), read_matrix(shocks.data() + t * paths * q, paths, q));
    const double* const random = is_random.data() + t * q;
    for (int i = 0; i < q; ++i) {
      for (int j = 0; j < q; ++j) cov(k + i, k + j) = random[i] * solution.shock_cov(i, j) * random[j];
    }
    const Matrix series = simulator.advance(states, causes.col_block(k, q));
    const auto add_to_part = [&](int part, const Matrix& risks) {
      add(series, risks.col_block(0, m));
      add(states.col_block(part * k, k), risks.col_block(m, k));
    };
    if (solution.order >= 2) add_to_part(1, product(filled(paths, 1, 1), mean_of_squares(solution, cov)));
    if (solution.order >= 3) add_to_part(2, third.advance(causes, cov));
    multiply(cov.block(0, 0, k, k), Matrix(), product(on_causes, cov), tr(on_causes));
    write_matrix(out + t * paths * m, series);
  }
}

}  // namespace jaxdsge
