// log2 magnitudes(i, j) is fitted by row[i] + col[j] in weighted least squares (Curtis and Reid 1972). The
// fit is repeated with less weight on entries that stay small, so that rounding does not decide the units.
#include "scaling.h"

#include <algorithm>
#include <vector>

#include "inverse.h"
#include "products.h"

namespace jaxdsge {
namespace {

constexpr double kSmallEntry = 1e-5;
constexpr double kLargeEntry = 1e3;
constexpr int kMostFits = 20;
// In powers of two. The fits end once no entry lies this far from 1, or none moves more than the second.
constexpr double kFar = 10;
constexpr double kSettledMove = 4;
constexpr double kForcingWeight = 0.25;
constexpr double kPivotWeight = 100;

// Of the matrix, with the forcing as one more column.
struct LogEntry {
  int row;
  int col;
  double log;  // in the units found so far
  double weight;
};

// An entry with a share in the determinant must not be small. Uneven factors keep entries from cancelling.
void add_pivot_weights(std::vector<LogEntry>& entries, int n) {
  const Scratch scratch;
  const Matrix most = filled(1, n, -kInfinity);
  const Matrix matrix = zeros(n, n + 1);
  for (const LogEntry& entry : entries) {
    if (entry.col < n) most[entry.row] = std::max(most[entry.row], entry.log);
  }
  for (const auto& [i, j, log, weight] : entries) {
    const double position = 1.0 * i * n + j;
    matrix(i, j) = std::exp2(log - most[i]) * (1 + std::sin(position * position) / 2);
  }
  const Matrix inverted = inverse(matrix.col_block(0, n));
  for (auto& [i, j, log, weight] : entries) {
    const double share = j < n ? std::abs(matrix(i, j) * inverted(j, i)) : 0;
    if (share > 0) weight += kPivotWeight * std::min(share, 1.0);
  }
}

// The effects of rows and of columns. A ridge settles the constant that they could trade.
Scaling fitted_effects(const std::vector<LogEntry>& entries, int n) {
  const Matrix row_weights = filled(1, n, 1e-300);
  const Matrix by_row = zeros(1, n);
  for (const auto& [i, j, log, weight] : entries) row_weights[i] += weight;
  for (const auto& [i, j, log, weight] : entries) by_row[i] += weight / row_weights[i] * log;

  const Matrix normal = clone(identity(n + 1), 1e-9);
  const Matrix target = zeros(1, n + 1);
  std::size_t first_of_row = 0;
  for (const auto& [i, j, log, weight] : entries) {
    while (entries[first_of_row].row != i) ++first_of_row;
    normal(j, j) += weight;
    target[j] += weight * (log - by_row[i]);
    for (std::size_t other = first_of_row; other < entries.size() && entries[other].row == i; ++other) {
      normal(j, entries[other].col) -= weight * entries[other].weight / row_weights[i];
    }
  }
  const Matrix by_col = product(target, tr(inverse(normal)));
  for (const auto& [i, j, log, weight] : entries) by_row[i] -= weight / row_weights[i] * by_col[j];
  return {by_row, by_col};
}

// Scaling by these causes no rounding. The limit keeps their ratios finite.
void to_powers_of_two(const Matrix& exponents) {
  for (int i = 0; i < exponents.cols; ++i) {
    exponents[i] = std::exp2(std::clamp(std::nearbyint(exponents[i]), -500.0, 500.0));
  }
}

}  // namespace

bool is_ordinary(const Matrix& matrix) {
  const auto unusual = [=](int i, int j) {
    const Vector size = absolute(load(&matrix(i, j)));
    return choose((size == 0.0) | ((size >= kSmallEntry) & (size <= kLargeEntry)), Vector{}, Vector{} + 1.0);
  };
  return sum_over(matrix, unusual) == 0;
}

Scaling equilibrate(const Matrix& magnitudes, const Matrix& forcing) {
  const int n = magnitudes.rows;
  const Scaling found{zeros(1, n), zeros(1, n)};
  std::vector<LogEntry> entries;
  for (int i = 0; i < n; ++i) {
    double most = 0;
    for (int j = 0; j < n; ++j) {
      if (std::isfinite(magnitudes(i, j))) most = std::max(most, magnitudes(i, j));
    }
    found.rows[i] = most > 0 ? -std::log2(most) : 0;
    for (int j = 0; j <= n; ++j) {
      const double size = j < n ? magnitudes(i, j) : forcing[i];
      if (size > 0 && size < kInfinity) entries.push_back({i, j, std::log2(size) + found.rows[i], 0});
    }
  }

  double spread = kSettledMove / 2;  // an entry this far below 1 has half the weight
  for (int fit = 0; fit < kMostFits; ++fit) {
    const Scratch scratch;
    for (auto& [i, j, log, weight] : entries) {
      const double distance = (j == n ? log : std::min(log, 0.0)) / spread;
      weight = (j == n ? kForcingWeight : 1) / (1 + distance * distance);
    }
    add_pivot_weights(entries, n);
    const Scaling effects = fitted_effects(entries, n);
    double moved = 0;
    double farthest = 0;
    for (auto& [i, j, log, weight] : entries) {
      const double change = effects.rows[i] + effects.cols[j];
      log -= change;
      moved = std::max(moved, std::abs(change));
      farthest = std::max(farthest, std::abs(log));
    }
    // The forcing keeps its units, so that those of the columns are sizes.
    for (int i = 0; i < n; ++i) {
      found.rows[i] -= effects.rows[i] + effects.cols[n];
      found.cols[i] -= effects.cols[i] - effects.cols[n];
    }
    if (farthest < kFar || std::max(moved, spread) <= kSettledMove) break;
    // While the units still move far, it is too early to say which entries are small.
    spread = std::max({moved, 0.3 * spread, kSettledMove / 2});
  }
  to_powers_of_two(found.rows);
  to_powers_of_two(found.cols);
  return found;
}

}  // namespace jaxdsge
