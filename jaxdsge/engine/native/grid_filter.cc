// The filter of one state on a grid, whose law is a mass for each point:
//
//     filtered = predicted * likelihood / total,    predicted(+1)[j] = sum_i filtered[i] transition[i, j],
//
// where row i of the transition is a normal density about `means[i]`, scaled to a sum of one.
#include <algorithm>

#include "products.h"
#include "routines.h"

namespace jaxdsge {
namespace {

constexpr double kLogOfLeastNormal = -708;

Matrix normal_transition(Span<const double> grid, Span<const double> means, double variance) {
  const int points = grid.size();
  const Matrix transition = uninitialised(points, points);
  for (int i = 0; i < points; ++i) {
    const Span<double> row(transition.row(i), points);
    double top = -kInfinity;
    for (int j = 0; j < points; ++j) {
      row[j] = -(grid[j] - means[i]) * (grid[j] - means[i]) / (2 * variance);
      top = std::max(top, row[j]);
    }
    double sum = 0;
    for (double& mass : row) {
      mass = mass - top < kLogOfLeastNormal ? 0 : std::exp(mass - top);
      sum += mass;
    }
    for (double& mass : row) mass *= 1 / sum;
  }
  return transition;
}

}  // namespace

void run_grid_filter(Call& call) {
  const Span<const double> grid = call.numbers({kAnySize}).entries;
  const int points = grid.size();
  const Span<const double> means = call.numbers({points}).entries;
  const double variance = call.numbers({}).entries[0];
  const Matrix predicted = call.row(points);
  const Shaped<const double> likelihoods = call.numbers({kAnySize, points});
  const int periods = likelihoods.shape[0];
  const Matrix laws{call.result({periods, points}).begin(), periods, points, points};
  const Span<double> totals = call.result({periods});

  const Matrix transition = normal_transition(grid, means, variance);
  const Matrix filtered = zeros(1, points);
  for (int t = 0; t < periods; ++t) {
    const double* const likelihood = likelihoods.data() + std::ptrdiff_t{t} * points;
    for (int j = 0; j < points; ++j) totals[t] += predicted[j] * likelihood[j];
    for (int j = 0; j < points; ++j) filtered[j] = predicted[j] * likelihood[j] / totals[t];
    write_matrix(laws.row(t), filtered);
    multiply(predicted, Matrix(), filtered, transition);
  }
}

}  // namespace jaxdsge
