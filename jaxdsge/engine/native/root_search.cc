// Powell's dogleg method on a scaled system, in rounds, after plain Newton steps where the start is near.
#include "root_search.h"

#include <algorithm>
#include <optional>

#include "inverse.h"
#include "products.h"
#include "scaling.h"

namespace jaxdsge {
namespace {

constexpr int kMostSearchSteps = 500;
constexpr int kMostIdleSteps = 30;
constexpr int kMostRounds = 12;
constexpr int kMostNewtonSteps = 12;
constexpr int kMostStepsInLogs = 60;
constexpr double kLongestInLogs = 2;
constexpr int kMostScalarSteps = 200;
constexpr double kSettledStep = 1e-10;
constexpr double kDamping = 1e-8;
constexpr double kRoundingResidual = 1e-12;
constexpr double kAcceptableResidual = 1e-9;
constexpr double kAcceptableScalarResidual = 1e-10;
constexpr double kMostCondition = 1e9;
constexpr double kHarmlessInverse = 1e5;  // a ridge would change one of this norm by a millionth

int size_of(const Numbers& numbers) { return static_cast<int>(numbers.size()); }

Matrix as_row(const Numbers& numbers) { return read_matrix(&numbers[0], 1, size_of(numbers)); }

Numbers as_numbers(const Matrix& row) { return {row.data, static_cast<std::size_t>(row.cols)}; }

Numbers times(const Factor& matrix, const Numbers& numbers) {
  const Scratch scratch;
  const Matrix column = read_matrix(&numbers[0], size_of(numbers), 1);
  return as_numbers(transposed(product(matrix, column)));
}

double inner(const Numbers& a, const Numbers& b) { return (a * b).sum(); }

Numbers larger_of(Numbers a, const Numbers& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] = max_or_nan(a[i], b[i]);
  return a;
}

bool all_within(const Numbers& values, const Numbers& limits) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!(std::abs(values[i]) <= limits[i])) return false;
  }
  return true;
}

bool has_zero(const Numbers& numbers) {
  return std::find(std::begin(numbers), std::end(numbers), 0.0) != std::end(numbers);
}

// Each size of 0 replaced by how large that unknown can be before it outweighs an equation's terms.
Numbers completed(Numbers sizes, const Linearisation& at) {
  for (bool has_grown = true; has_grown && has_zero(sizes);) {
    const Numbers terms = at.other_terms + std::abs(at.residuals) + at.gross_times(sizes);
    Numbers room(kInfinity, sizes.size());
    for (const auto& [i, j, slope, gross] : at.entries) {
      if (gross > 0 && terms[i] > 0) room[j] = std::min(room[j], terms[i] / gross);
    }
    has_grown = false;
    for (std::size_t j = 0; j < sizes.size(); ++j) {
      if (sizes[j] > 0 || !(room[j] > 0 && room[j] < kInfinity)) continue;
      sizes[j] = room[j];
      has_grown = true;
    }
  }
  for (double& size : sizes) size = size > 0 ? size : 1;
  return sizes;
}

// diag(rows) jacobian diag(cols), which has lost its units.
struct ScaledJacobian {
  ScaledJacobian(const Linearisation& at, const Numbers& sizes)
      : rows(at.gross_times(sizes)), cols(0.0, sizes.size()), matrix(zeros(size_of(sizes), size_of(sizes))) {
    for (double& row : rows) row = row > 0 ? 1 / row : 1;
    for (const auto& [i, j, slope, gross] : at.entries) cols[j] = max_or_nan(cols[j], rows[i] * gross);
    for (std::size_t j = 0; j < cols.size(); ++j) cols[j] = cols[j] > 0 ? 1 / cols[j] : sizes[j];
    for (const auto& [i, j, slope, gross] : at.entries) {
      matrix(static_cast<int>(i), static_cast<int>(j)) = rows[i] * slope * cols[j];
    }
  }

  Matrix unscaled(const Matrix& inverted) const { return rescaled(inverted, as_row(cols), as_row(rows)); }

  Numbers rows;
  Numbers cols;
  Matrix matrix;
};

// The operator of least squares with a small ridge, in a form that does not square the condition number.
Matrix damped_inverse(const Matrix& matrix) {
  const Matrix plain = inverse(matrix);
  if (std::sqrt(squared_norm(plain)) < kHarmlessInverse) return plain;
  const int n = matrix.rows;
  const Matrix system = zeros(2 * n, 2 * n);
  add_to_diagonal(system.block(0, 0, n, n), kDamping);
  add_to_diagonal(system.block(n, n, n, n), -kDamping);
  copy(system.block(0, n, n, n), matrix);
  transpose(system.block(n, 0, n, n), matrix);
  return inverse(system).block(n, 0, n, n);
}

// The Jacobian's inverse, unless that is singular by a measure that does not depend on the units.
std::optional<Matrix> regular_inverse(const Linearisation& at, const Numbers& sizes) {
  const ScaledJacobian scaled(at, sizes);
  const Matrix inverted = scaled.unscaled(inverse(scaled.matrix));
  double condition = 0;
  for (const auto& [i, j, slope, gross] : at.entries) {
    condition += gross * std::abs(inverted(static_cast<int>(j), static_cast<int>(i)));
  }
  if (!(condition < kMostCondition && is_finite(inverted))) return std::nullopt;
  return inverted;
}

// Where plain Newton steps come to rest, if each is shorter than the last. In logs they need not shrink.
std::optional<Numbers> newton_limit(const Linearise& linearise, const SearchStart& start) {
  const bool in_logs = start.approach == Approach::kInLogs;
  const std::valarray<bool> is_logged = start.x > kSettledStep * start.sizes && in_logs;
  Numbers x = start.x;
  Numbers last_step(kInfinity, x.size());
  for (int count = 0; count < (in_logs ? kMostStepsInLogs : kMostNewtonSteps); ++count) {
    const Scratch scratch;
    const Linearisation at = linearise(x);
    Numbers scale = larger_of(std::abs(x), completed(start.sizes, at));
    scale[is_logged] = Numbers(x[is_logged]);
    const std::optional<Matrix> inverted = at.is_finite() ? regular_inverse(at, scale) : std::nullopt;
    if (!inverted) break;
    const Numbers step = times(*inverted, at.residuals);
    const Numbers rounding = kRoundingResidual * times(absolute(*inverted), at.terms());
    double cut = 1;
    for (std::size_t j = 0; j < x.size(); ++j) {
      if (is_logged[j]) cut = std::max(cut, std::abs(step[j]) / x[j] / kLongestInLogs);
    }
    for (std::size_t j = 0; j < x.size(); ++j) {
      x[j] = is_logged[j] ? x[j] * std::exp(-step[j] / cut / x[j]) : x[j] - step[j] / cut;
    }
    if (all_within(step, kSettledStep * scale + rounding)) {
      x[std::abs(x) <= kRoundingResidual * scale] = 0;
      return x;
    }
    if (!in_logs && !((std::abs(step) / scale).max() < (std::abs(last_step) / scale).max())) break;
    last_step = step;
  }
  return std::nullopt;
}

// Where the path by steepest descent and on to the Newton step leaves the trusted region.
Numbers dogleg(const Matrix& matrix, const Numbers& residuals, const Numbers& newton, double radius) {
  constexpr double kTiny = 1e-300;
  Numbers descent = -times(tr(matrix), residuals);
  const Numbers moved = times(matrix, descent);
  descent *= inner(descent, descent) / (inner(moved, moved) + kTiny);
  descent *= std::min(1.0, radius / (std::sqrt(inner(descent, descent)) + kTiny));
  const Numbers onward = newton - descent;
  const double a = inner(onward, onward) + kTiny;
  const double b = inner(descent, onward);
  const double left = std::max(radius * radius - inner(descent, descent), 0.0);
  return descent + std::min(1.0, (std::sqrt(b * b + a * left) - b) / a) * onward;
}

struct Descent {
  Linearisation at;
  Numbers sizes;
  bool is_settled;
};

// What the trial steps from one point share.
struct LocalModel {
  LocalModel(const Linearisation& at, const Numbers& sizes)
      : scale(larger_of(std::abs(at.x), sizes)),
        scaled(at, scale),
        residuals(scaled.rows * at.residuals),
        newton(-times(damped_inverse(scaled.matrix), residuals)) {}

  Scratch scratch;
  Numbers scale;
  ScaledJacobian scaled;
  Numbers residuals;
  Numbers newton;
};

// `steps` counts on from earlier rounds.
void descend(const Linearise& linearise, Descent& descent, int& steps, double max_step) {
  auto& [at, sizes, is_settled] = descent;
  double radius = kInfinity;
  std::optional<LocalModel> local;
  for (int idle = 0; !is_settled && radius > 1e-14 && idle <= kMostIdleSteps && steps < kMostSearchSteps;
       ++steps) {
    if (!local) local.emplace(at, sizes);
    const auto& [scratch, scale, scaled, residuals, newton] = *local;
    Numbers step = dogleg(scaled.matrix, residuals, newton, radius);
    step /= std::max(1.0, std::abs(scaled.cols * step).max() / max_step);

    Linearisation trial = linearise(at.x + scaled.cols * step);
    const Numbers expected = residuals + times(scaled.matrix, step);
    const Numbers reached = scaled.rows * trial.residuals;
    const double error = inner(residuals, residuals);
    const double promised = error - inner(expected, expected);
    const double gained = error - inner(reached, reached);
    const double length = std::sqrt(inner(step, step));
    if (gained > 0.5 * promised) radius = std::max(radius, 2 * length);
    if (!(trial.is_finite() && gained > 0.1 * promised)) radius = length / 2;
    is_settled = all_within(scaled.cols * newton, kSettledStep * scale);
    // What a last step gains can be lost in the rounding of other equations.
    const bool is_last = is_settled && error < kSettledStep * kSettledStep;
    const bool is_accepted = trial.is_finite() && (gained > 1e-4 * promised || is_last);
    idle = is_accepted && gained > 1e-3 * error ? 0 : idle + 1;
    if (!is_accepted) continue;
    at = std::move(trial);
    local.reset();
  }
}

}  // namespace

Numbers Linearisation::gross_times(const Numbers& sizes) const {
  Numbers found(0.0, residuals.size());
  for (const auto& [i, j, slope, gross] : entries) found[i] += gross * sizes[j];
  return found;
}

bool Linearisation::holds(double tolerance) const {
  const Numbers sizes = terms();
  return all_within(residuals, tolerance * sizes) && sizes.max() < kInfinity;
}

bool Linearisation::is_finite() const {
  double probe = (0.0 * residuals).sum();
  for (const JacobianEntry& entry : entries) probe += 0 * entry.gross;
  return probe == 0;
}

// A descent finds each unknown to a small share of its size. That is not enough for one that turns out far
// smaller, so the descent is repeated with the sizes that it found. An unknown that has all but vanished
// starts that round from zero, and stays there if the equations then hold.
Found search_root(const Linearise& linearise, const SearchStart& start, double max_step) {
  const std::optional<Numbers> limit =
      start.approach != Approach::kDescent ? newton_limit(linearise, start) : std::nullopt;
  Found found{limit.value_or(start.x), false};
  Numbers x = found.x;
  Numbers sizes = start.sizes;
  if (start.approach == Approach::kInLogs) {
    if (!limit) return found;
    sizes = std::abs(x);
  }
  for (int round = 0, steps = 0; round < kMostRounds && steps < kMostSearchSteps; ++round) {
    Linearisation first = linearise(x);
    if (!first.is_finite()) break;
    const bool is_settled = (round > 0 || limit) && first.holds(kRoundingResidual);
    sizes = completed(sizes, first);
    Descent descent{std::move(first), sizes, is_settled};
    descend(linearise, descent, ++steps, max_step);
    found = {descent.at.x, descent.at.holds(kAcceptableResidual)};

    bool has_vanished = false;
    bool has_shrunk = false;
    x = found.x;
    for (std::size_t j = 0; j < x.size(); ++j) {
      const double share = std::abs(x[j]) / sizes[j];
      has_shrunk = has_shrunk || (share > 0 && share < 1e-3);
      has_vanished = has_vanished || (share > 0 && share <= kRoundingResidual);
      if (share <= kRoundingResidual) x[j] = 0;
    }
    const bool is_exact = descent.at.holds(kRoundingResidual) && !has_vanished;
    if (is_exact || (!descent.is_settled && !has_shrunk)) break;
    sizes = std::abs(x);
  }
  return found;
}

// Newton's method, with a step cut to a quarter until it gains.
double search_scalar_root(const Linearise& linearise, double start, double guess, double max_step) {
  double best = start;
  double least_residual = kInfinity;
  double best_step = 0;
  double error = kInfinity;  // the least residual relative to its terms
  double move = 0;
  for (int count = 0;
       count == 0 || (error > kRoundingResidual && best - move != best && count < kMostScalarSteps);
       ++count) {
    const double x = best - move;
    const Linearisation at = linearise({x});
    const double value = at.residuals[0];
    const double slope = at.entries.empty() ? 0 : at.entries[0].slope;
    const double terms = at.terms()[0];
    // Far out a function can be as good as zero without having a root, but then it is flat too.
    const double reach = std::max(std::abs(x), guess == 0 ? 1 : std::abs(guess));
    const bool is_pinned = std::abs(value) + 1e-16 * terms < 1e-3 * std::abs(slope) * reach;
    const bool is_exact = value == 0 && (is_pinned || x == guess || x == 0);
    const double step = is_exact ? 0 : value / slope;
    if (!is_exact && !(std::abs(value) < least_residual && std::isfinite(step) && std::isfinite(terms))) {
      move /= 4;
      continue;
    }
    best = x;
    least_residual = std::abs(value);
    best_step = step;
    error = is_exact ? 0 : is_pinned ? least_residual / terms : kInfinity;
    move = std::min(std::max(step, -max_step), max_step);
  }
  return error <= kAcceptableScalarResidual ? best - best_step : kNaN;
}

Matrix inverse_jacobian(const Linearisation& root) {
  if (const std::optional<Matrix> inverted = regular_inverse(root, completed(std::abs(root.x), root))) {
    return *inverted;
  }
  // A level near zero says nothing about how far the unknown can move.
  const int n = size_of(root.x);
  const Matrix gross = zeros(n, n);
  for (const JacobianEntry& entry : root.entries) {
    gross(static_cast<int>(entry.equation), static_cast<int>(entry.unknown)) = entry.gross;
  }
  Numbers sizes = as_numbers(equilibrate(gross, as_row(root.terms())).cols);
  for (std::size_t j = 0; j < sizes.size(); ++j) {
    if (std::abs(root.x[j]) > 1e-4 * sizes[j]) sizes[j] = std::abs(root.x[j]);
  }
  const ScaledJacobian scaled(root, sizes);
  const Matrix damped = damped_inverse(scaled.matrix);
  // A second step takes out the ridge's bias.
  return scaled.unscaled(plus_product(clone(damped, 2), damped, product(scaled.matrix, damped), -1));
}

}  // namespace jaxdsge
