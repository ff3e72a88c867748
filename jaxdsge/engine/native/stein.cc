#include "stein.h"

#include <algorithm>
#include <utility>

namespace jaxdsge {
namespace {

// 2^32 terms settle a root of modulus 1 - 5e-9; anything nearer to 1 counts as a unit root.
constexpr int kMostSeriesDoublings = 32;
constexpr double kNegligiblePower = 1e-17;
// Once the powers are negligible, the step after one that changes each entry by this share changes none.
constexpr double kSettledSum = 1e-9;

// The powers matrix^(2^k). A Lyapunov equation's adjoint finds those of the equation itself here.
class Squares {
 public:
  explicit Squares(const Matrix& matrix) : powers_(allocate<Matrix>(kMostSeriesDoublings + 1)) {
    powers_[0] = matrix;
  }
  const Matrix& operator[](int k) {
    for (; known_ <= k; ++known_) powers_[known_] = product(powers_[known_ - 1], powers_[known_ - 1]);
    return powers_[k];
  }

 private:
  Span<Matrix> powers_;
  int known_ = 1;
};

bool moves_any_entry(const Matrix terms, const Matrix sum) {
  const auto moves = [=](int i, int j) {
    const Mask is_large = absolute(load(&terms(i, j))) > kSettledSum * absolute(load(&sum(i, j)));
    return choose(is_large, Vector{} + 1.0, Vector{});
  };
  return sum_over(sum, moves) > 0;
}

// `terms(k, sum)` are the 2^k terms that follow those in `sum`, and `size(k)` is that of their factors.
template <class Terms, class Size>
Matrix sum_series(const Matrix& first, Terms terms, Size size) {
  // A power can be small merely through the units of the variables that it links. That cannot hide a root,
  // so it is enough to go on until no entry moves, or well past the longest chain of links.
  const int enough = std::ilogb(8.0 * std::max({first.rows, first.cols, 1})) + 1;
  const Matrix sum = clone(first);
  bool moved = true;
  for (int k = 0;; ++k) {
    const double factors = size(k);
    if (!(factors > (moved && k < enough ? 0 : kNegligiblePower)) || k == kMostSeriesDoublings) {
      return factors <= kNegligiblePower ? sum : filled(first.rows, first.cols, kNaN);
    }
    const Scratch scratch;
    const Matrix added = terms(k, sum);
    moved = k + 1 < enough && moves_any_entry(added, sum);
    add(sum, added);
  }
}

Matrix sum_sandwiches(Squares& powers, bool is_transposed, const Matrix& first) {
  const auto terms = [&](int k, const Matrix& sum) {
    const Matrix half = product({powers[k], is_transposed}, sum);
    return product(half, {powers[k], !is_transposed}, 1, Shape::kSymmetric);
  };
  return sum_series(first, terms, [&](int k) { return squared_norm(powers[k]); });
}

bool is_transpose(const Matrix& a, const Matrix& b) {
  if (a.rows != b.cols || a.cols != b.rows) return false;
  for (int i = 0; i < a.rows; ++i) {
    for (int j = 0; j < a.cols; ++j) {
      if (a(i, j) != b(j, i)) return false;
    }
  }
  return true;
}

}  // namespace

Matrix solve_stein(const Matrix& left, const Matrix& right, const Matrix& constant) {
  Squares a(left);
  if (is_transpose(left, right)) {  // one set of powers serves both sides
    return sum_series(
        constant, [&](int k, const Matrix& sum) { return product(product(a[k], sum), tr(a[k])); },
        [&](int k) { return squared_norm(a[k]); });
  }
  Squares b(right);
  return sum_series(
      constant, [&](int k, const Matrix& sum) { return product(product(a[k], sum), b[k]); },
      [&](int k) { return std::sqrt(squared_norm(a[k]) * squared_norm(b[k])); });
}

Variable solve_lyapunov(const Variable& transition, const Variable& noise_cov) {
  Squares powers(transition.value);
  const Variable cov(sum_sandwiches(powers, false, noise_cov.value), transition.moves() || noise_cov.moves());
  on_the_way_back(cov, [=] {
    Squares known = powers;
    const Matrix by_noise = sum_sandwiches(known, true, symmetric_part(cov.adjoint));
    noise_cov.receive(by_noise);
    transition.receive_product(product(by_noise, transition.value), cov.value, 2);
  });
  return cov;
}

bool powers_fade(const Matrix& matrix, double bound, int most_squarings) {
  const Scratch scratch;
  Matrix power = clone(matrix);
  Matrix spare = uninitialised(matrix.rows, matrix.cols);
  double size = squared_norm(power);
  for (int k = 0; size > bound && k < most_squarings; ++k) {
    multiply(spare, Matrix(), power, power);
    std::swap(power, spare);
    size = squared_norm(power);
  }
  return size <= bound;
}

bool is_stationary(const Matrix& transition) {
  return powers_fade(transition, 0.25, kMostSeriesDoublings - 5);
}

}  // namespace jaxdsge
