// With s = [x; E x[leading](+1)], the model is  g0 s = g1 s(-1) + shocks e + errors eta.  The unstable part
// of s must stay at zero, which pins down the expectation errors eta, if it can be done and in one way.
#include "qz.h"

#include <algorithm>
#include <complex>
#include <vector>

#include "inverse.h"
#include "lapack.h"
#include "scaling.h"

namespace jaxdsge {
namespace {

using Roots = std::vector<std::complex<double>>;

constexpr double kRankTolerance = 1e-6;
// Rounding spreads a k-fold root over a circle of radius eps^(1/k), but leaves the polynomial that has these
// roots as it was, to about this much.
constexpr double kPolynomialRounding = 1e-12;
constexpr double kWidestSpread = 2e-3;

struct Canonical {
  Matrix g0;
  Matrix g1;
  Matrix shocks;
  Matrix errors;
  Matrix units;  // of s
};

Canonical equilibrated_canonical_form(const Structural& system) {
  const int n = system.size();
  const int leads = system.leading.size();
  const int size = n + leads;
  const Matrix g0 = zeros(size, size);
  const Matrix g1 = zeros(size, size);
  const Matrix shocks = zeros(size, system.shock().cols);
  const Matrix errors = zeros(size, leads);
  copy(g0.block(0, 0, n, n), system.now);
  copy(g0.block(0, n, n, leads), system.lead);
  add_to_cols(g1.row_block(0, n), system.lagged, clone(system.lag(), -1));
  add(shocks.row_block(0, n), system.shock(), -1);
  for (int j = 0; j < leads; ++j) g0(n + j, system.leading[j]) = g1(n + j, n + j) = errors(n + j, j) = 1;

  const Matrix magnitudes = uninitialised(size, size);
  const Matrix forcing = uninitialised(1, size);
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) magnitudes(i, j) = std::max(std::abs(g0(i, j)), std::abs(g1(i, j)));
    forcing[i] = largest(shocks.row_block(i, 1));
  }
  const auto [rows, units] = equilibrate(magnitudes, forcing);
  return {rescaled(g0, rows, units), rescaled(g1, rows, units),
          rescaled(shocks, rows, filled(1, shocks.cols, 1)), errors, units};
}

// A regular pencil is singular only at its roots, and these two points are nobody's roots.
bool is_regular_pencil(const Canonical& form) {
  const auto is_regular_at = [&](double point) {
    const Scratch scratch;
    const Matrix pencil = clone(form.g1);
    add(pencil, form.g0, -point);
    return svd(pencil).values[pencil.rows - 1] > 1e-13;
  };
  return is_regular_at(-0.7390851332) || is_regular_at(1.6180339887);
}

// Whether the polynomial with these roots is, but for rounding, a power of (z - centre).
bool are_one_root(const Roots& roots, std::complex<double> centre) {
  Roots coefficients{1};
  for (const std::complex<double> root : roots) {
    coefficients.emplace_back(0);
    for (std::size_t i = coefficients.size() - 1; i > 0; --i) {
      coefficients[i] -= (root - centre) / kStableModulus * coefficients[i - 1];
    }
  }
  const double limit = kPolynomialRounding * static_cast<double>(roots.size());
  return std::all_of(coefficients.begin() + 1, coefficients.end(),
                     [=](std::complex<double> each) { return std::abs(each) < limit; });
}

bool is_near_the_circle(std::complex<double> root) {
  return std::abs(std::abs(root) / kStableModulus - 1) < kWidestSpread;
}

// A root outside the circle is stable too if it is part of a repeated one that only rounding has spread.
bool is_stable(std::complex<double> root, const Roots& all) {
  if (std::abs(root) <= kStableModulus) return true;
  if (!is_near_the_circle(root)) return false;
  Roots neighbours;
  std::copy_if(all.begin(), all.end(), std::back_inserter(neighbours), [=](std::complex<double> other) {
    return is_near_the_circle(other) && std::abs(other - root) / kStableModulus < 2 * kWidestSpread;
  });
  std::sort(neighbours.begin(), neighbours.end(),
            [=](auto a, auto b) { return std::abs(a - root) < std::abs(b - root); });
  for (; neighbours.size() > 1; neighbours.pop_back()) {
    std::complex<double> centre = 0;
    for (const std::complex<double> other : neighbours) centre += other;
    centre /= static_cast<double>(neighbours.size());
    if (are_one_root(neighbours, centre)) return std::abs(centre) <= kStableModulus;
  }
  return false;
}

// An orthonormal basis of the space that the rows span.
Matrix row_space(const Matrix& matrix) {
  const Svd parts = svd(matrix);
  int rank = 0;
  while (rank < parts.values.cols && parts.values[rank] > kRankTolerance) ++rank;
  return parts.right.row_block(0, rank);
}

// Sims's rank tests, on the loadings of the expectation errors.
Status verdict_on(const Matrix& in_stable_rows, const Matrix& in_unstable_rows) {
  const Matrix free = row_space(in_stable_rows);
  const Matrix pinned = row_space(in_unstable_rows);
  if (pinned.rows != in_unstable_rows.rows) return Status::kNoStableSolution;
  const Matrix loose = plus_product(free, product(free, tr(pinned)), pinned, -1);
  const double limit = (in_stable_rows.rows + in_unstable_rows.rows) * kRankTolerance;
  return std::sqrt(squared_norm(loose)) <= limit ? Status::kOk : Status::kIndeterminate;
}

}  // namespace

Policy solve_by_qz(const Structural& system) {
  if (!is_finite(system.forcing) || !is_finite(system.now) || !is_finite(system.lead)) {
    return {Status::kNotFinite};
  }
  const Canonical form = equilibrated_canonical_form(system);
  if (!is_regular_pencil(form)) return {Status::kSingularEquations};
  const std::optional<Schur> schur = generalised_schur(form.g1, form.g0);
  if (!schur) return {Status::kNotConverged};
  const int size = form.g0.rows;
  const Span<int> flags = allocate<int>(size);
  int stable = 0;
  for (int i = 0; i < size; ++i) {
    flags[i] = is_stable(schur->roots[static_cast<std::size_t>(i)], schur->roots) ? 1 : 0;
    stable += flags[i];
  }
  if (!reorder(*schur, flags)) return {Status::kNotConverged};

  const Matrix stable_rows = schur->left.row_block(0, stable);
  const Matrix unstable_rows = schur->left.row_block(stable, size - stable);
  const Matrix free_errors = product(stable_rows, form.errors);
  const Matrix pinned_errors = product(unstable_rows, form.errors);
  const Status status = verdict_on(free_errors, pinned_errors);
  if (status != Status::kOk) return {status};

  // Sums of equations without expectation errors, and the condition that the unstable part is zero.
  const Matrix offsetting = product(free_errors, pseudo_inverse(pinned_errors, 1e-12));
  const Matrix error_free = plus_product(stable_rows, offsetting, unstable_rows, -1);
  const Matrix conditions = clone(schur->right);
  multiply(conditions.row_block(0, stable), Matrix(), error_free, form.g0);
  const Matrix solver = product(inverse(conditions).block(0, 0, system.size(), stable), error_free);

  const int lags = system.lagged.size();
  const Matrix responses = uninitialised(system.size(), system.forcing.cols);
  const Matrix by_cause = filled(1, responses.cols, 1);
  multiply(responses.col_block(0, lags), Matrix(), solver, take_cols(form.g1, system.lagged));
  multiply(responses.col_block(lags, form.shocks.cols), Matrix(), solver, form.shocks);
  copy(by_cause.col_block(0, lags), reciprocals(take_cols(form.units, system.lagged)));
  return {Status::kOk, rescaled(responses, form.units, by_cause)};
}

}  // namespace jaxdsge
