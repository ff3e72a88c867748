// Gibbs sampling of a standard normal w, given ranges for the values `rows w`. Along a direction d of unit
// length, in which the values have these slopes,
//
//     w <- w + (z - w'd) d,
//
// where z is standard normal, given that no value passes the end behind it or the end before it.
#include <algorithm>

#include "by_phase.h"
#include "normal.h"
#include "routines.h"

namespace jaxdsge {
namespace {

constexpr double kLeastProbability = 1e-290;

double probability_below(double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

// Inverted in the left tail, where probabilities keep their digits.
double truncated_normal(double uniform, double low, double high) {
  const double sign = low > 0 ? -1 : 1;
  const double left = low > 0 ? -high : low;
  const double right = low > 0 ? -low : high;
  const double below = probability_below(left);
  const double above = probability_below(right);
  const double drawn =
      above > kLeastProbability ? normal_quantile_of(below + (above - below) * uniform) : right;
  return sign * std::min(std::max(drawn, left), right);
}

}  // namespace

void run_range_sweeps(Call& call) {
  const Matrix w = call.row(kAnySize);
  const Matrix rows = call.matrix(kAnySize, w.cols);
  const Matrix directions = call.matrix(kAnySize, w.cols);
  const Matrix slopes = call.matrix(directions.rows, rows.rows);
  const Matrix behind = call.matrix(directions.rows, rows.rows);
  const Matrix before = call.matrix(directions.rows, rows.rows);
  const Matrix uniforms = call.matrix(kAnySize, directions.rows);
  for (int sweep = 0; sweep < uniforms.rows; ++sweep) {
    for (int d = 0; d < directions.rows; ++d) {
      double least = -kInfinity;
      double most = kInfinity;
      for (int i = 0; i < rows.rows; ++i) {
        const double value = inner(rows.row(i), w.data, w.cols);
        least = std::max(least, (behind(d, i) - value) / slopes(d, i));
        most = std::min(most, (before(d, i) - value) / slopes(d, i));
      }
      const double here = inner(directions.row(d), w.data, w.cols);
      const double low = here + std::min(least, 0.0);
      const double high = here + std::max(most, 0.0);
      add_multiple(w.data, directions.row(d), truncated_normal(uniforms(sweep, d), low, high) - here, w.cols);
    }
  }
  call.give_row(w);
}

}  // namespace jaxdsge
