// The projector on the roots outside a circle is I less the limit of (I + T^(2^k))^-1, with T in units of the
// circle's radius. An iteration gives that limit without forming the powers. Where that loses digits,
// as for a repeated unit root beside a stable one that is close to it, the Schur form gives the projector.
#include "unit_roots.h"

#include <numeric>

#include "inverse.h"
#include "lapack.h"
#include "stein.h"

namespace jaxdsge {
namespace {

constexpr double kUnitGap = 1e-6;  // a root whose modulus is this close to 1 is a unit root
// Circles by which to split the roots, by their distance from 1. The odd digits keep them off round numbers.
constexpr double kCircleGaps[] = {2.3e-2, 1.7e-3, 1.3e-4, 1.1e-5, kUnitGap};
constexpr int kMostProjectorSquarings = 45;
constexpr double kProjectorRounding = 1e-10;
constexpr double kMostCommutator = 1e-12;

Matrix complement(const Matrix& projector) {
  const Matrix out = clone(projector, -1);
  add_to_diagonal(out, 1);
  return out;
}

Matrix outside_unit_circle(const Matrix& matrix) {
  const Matrix inside = inverse(complement(clone(matrix, -1)));
  bool is_settled = false;
  for (int k = 0; !is_settled && k < kMostProjectorSquarings; ++k) {
    const Scratch scratch;
    const Matrix squared = product(inside, inside);
    const Matrix gap = clone(squared);
    add(gap, inside, -1);
    is_settled = largest(gap) <= 1e-9 * max_or_nan(largest(inside), 1);
    multiply(inside, Matrix(), squared, inverse(complement(clone(gap, -2))));
  }
  return complement(inside);
}

// `transition` on the projector's range, and the identity off it.
Matrix along(const Matrix& projector, const Matrix& transition) {
  return plus_product(complement(projector), transition, projector);
}

// The projector commutes with the transition, which gives a Stein equation for each of two blocks.
Matrix pulled_back_through_projector(const Matrix& transition, const Matrix& unit, const Matrix& adjoint) {
  const Matrix stable = transposed(complement(unit));
  const Matrix forward = product(stable, tr(transition));
  const Matrix backward = transposed(product(unit, inverse(along(unit, transition))));
  const Matrix lower = product(product(stable, solve_stein(forward, backward, adjoint)), backward);
  return plus_product(lower, product(backward, solve_stein(backward, forward, adjoint)), stable);
}

// Rounding scatters a repeated root, so a circle close to it splits badly. The product of the scattered roots
// is still accurate, so both methods take the smallest circle outside which that product has modulus 1.
std::optional<Matrix> projector_by_squaring(const Matrix& transition) {
  Matrix outside;
  for (const double gap : kCircleGaps) {
    outside = outside_unit_circle(clone(transition, 1 / (1 - gap)));
    const double commutator = largest(plus_product(product(outside, transition), transition, outside, -1));
    if (!(commutator <= kMostCommutator * largest(transition))) return std::nullopt;
    if (inverse_and_log_det(along(outside, transition)).log_det > -kUnitGap) break;
  }
  return outside;
}

// The unit roots are moved to the front, and then the others, which gives a basis for each.
std::optional<Matrix> projector_by_schur_form(const Matrix& transition) {
  const int n = transition.rows;
  const std::optional<Schur> schur = generalised_schur(transition, identity(n));
  if (!schur) return std::nullopt;
  const Span<int> flags = allocate<int>(n);
  for (const double gap : kCircleGaps) {
    double log_product = 0;
    for (int i = 0; i < n; ++i) {
      const double modulus = std::abs(schur->roots[static_cast<std::size_t>(i)]);
      flags[i] = modulus > 1 - gap;
      if (flags[i] != 0) log_product += std::log(modulus);
    }
    if (log_product > -kUnitGap) break;
  }
  const int count = std::accumulate(flags.begin(), flags.end(), 0);
  const Matrix bases = uninitialised(n, n);  // as rows
  if (!reorder(*schur, flags)) return std::nullopt;
  copy(bases.row_block(0, count), schur->right.row_block(0, count));
  for (int i = 0; i < n; ++i) flags[i] = i >= count;
  if (!reorder(*schur, flags)) return std::nullopt;
  copy(bases.row_block(count, n - count), schur->right.row_block(0, n - count));
  return product(tr(bases.row_block(0, count)), inverse(transposed(bases)).row_block(0, count));
}

}  // namespace

Matrix spectral_projector(const Matrix& transition) {
  std::optional<Matrix> found = projector_by_squaring(transition);
  if (!found && is_finite(transition)) found = projector_by_schur_form(transition);
  return found.value_or(filled(transition.rows, transition.cols, kNaN));
}

Variable unit_root_projector(const Variable& transition, const Matrix& units) {
  const Variable balanced = rescaled(transition, reciprocals(units), units);
  const Matrix exact = spectral_projector(balanced.value);
  const Variable projector(clone(exact), transition.moves());
  assign(projector.value, [=](int i, int j) {
    const Vector value = load(&exact(i, j));
    return choose(absolute(value) <= kProjectorRounding, Vector{}, value);
  });
  on_the_way_back(projector, [=] {
    balanced.receive(pulled_back_through_projector(balanced.value, exact, projector.adjoint));
  });
  return rescaled(projector, units, reciprocals(units));
}

// Eliminating a diagonal entry leaves a projector of one rank less.
Indices basis_of(const Matrix& projector) {
  const int n = projector.rows;
  const Span<bool> is_chosen = allocate<bool>(n, false);
  const Matrix rest = clone(projector);
  for (int count = 0; count < n; ++count) {
    const Scratch scratch;
    double trace = 0;
    int best = -1;
    for (int i = 0; i < n; ++i) {
      trace += rest(i, i);
      if (!is_chosen[i] && (best < 0 || std::abs(rest(i, i)) > std::abs(rest(best, best)))) best = i;
    }
    if (!(trace > 0.5)) break;
    is_chosen[best] = true;
    add_product(rest, clone(rest.col_block(best, 1)), clone(rest.row_block(best, 1)), -1 / rest(best, best));
  }
  return indices_where(n, [=](int i) { return is_chosen[i]; });
}

Variable rest_point(const Variable& transition, const Variable& constant, const Matrix& units,
                    bool is_stationary) {
  const int n = transition.rows();
  Variable gap = identity(n) - transition;
  // Of the roots on the unit circle, this polynomial leaves there only those at 1.
  if (!is_stationary) {
    gap = gap - unit_root_projector(0.5 * plus_times(transition, transition, transition), units);
  }
  const Matrix weights = reciprocals(units);
  const Matrix ones = filled(1, n, 1);
  return inverse(rescaled(gap, weights, ones)) * rescaled(constant, weights, ones);
}

}  // namespace jaxdsge
