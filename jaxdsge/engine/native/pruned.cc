#include "pruned.h"

#include <algorithm>

#include "by_phase.h"
#include "products.h"

namespace jaxdsge {
namespace {

constexpr int kMostCauses = 1000;     // so that the number of their products is an int
constexpr int kProductsAtOnce = 128;  // which stay in the cache

// In how many orders the factors i <= j <= l can stand.
double arrangements(int i, int j, int l) {
  if (i == l) return 1;
  return i == j || j == l ? 3 : 6;
}

// The factors of both polynomials are [z; s2; 1].
Polynomial second_part(const PrunedSolution& solution, int rows) {
  const int z = solution.causes;
  const int one = z + solution.states;
  Polynomial found(1 + z * (z + 1) / 2, rows);
  found.include({one, one, one}, 1, solution.constant, 1);
  for (int i = 0; i < z; ++i) {
    for (int j = i; j < z; ++j) {
      found.include({i, j, one}, i == j ? 1 : 2, solution.quadratic_at(0, i) + j, std::ptrdiff_t{z} * z);
    }
  }
  return found;
}

Polynomial third_part(const PrunedSolution& solution, int rows) {
  const int z = solution.causes;
  const int one = z + solution.states;
  const std::ptrdiff_t square = std::ptrdiff_t{z} * z;
  Polynomial found(z + solution.states * z + z * (z + 1) * (z + 2) / 6, rows);
  for (int i = 0; i < z; ++i) {
    found.include({i, one, one}, 1, solution.risk_slope + i, z);
    for (int j = 0; j < solution.states; ++j) {
      found.include({i, z + j, one}, 2, solution.quadratic_at(0, i) + j, square);
    }
    for (int j = i; j < z; ++j) {
      for (int l = j; l < z; ++l) {
        found.include({i, j, l}, arrangements(i, j, l), solution.cubic_at(0, i, j) + l, square * z);
      }
    }
  }
  return found;
}

}  // namespace

PrunedSolution::PrunedSolution(Call& call) {
  const Shaped<const double> first = call.numbers({kAnySize, kAnySize, kAnySize});
  order = first.shape[1];
  states = first.shape[2];
  require(order >= 1 && order <= kHighestOrder, "a solution of an unknown order");
  initial = read_matrix(first.data(), first.shape[0], order * states);
  shock_cov = call.square();
  shocks = shock_cov.rows;
  causes = states + shocks;
  linear = call.matrix(kAnySize, causes);
  rows = linear.rows;
  series = rows - states;
  require(series >= 0 && (order == 1 || causes <= kMostCauses), "a solution of the wrong size");
  const auto term = [&](int own_order, int degree) {
    int size = order >= own_order ? 1 : 0;
    for (int i = 0; i < degree; ++i) size *= causes;
    return call.numbers({rows, size}).data();
  };
  quadratic = term(2, 2);
  constant = term(2, 0);
  cubic = term(3, 3);
  risk_slope = term(3, 1);
}

Polynomial::Polynomial(int most_products, int rows)
    : products_(allocate<Factors>(most_products)), weights_(uninitialised(most_products, rows)) {}

void Polynomial::include(const Factors& factors, double multiple, const double* weights,
                         std::ptrdiff_t stride) {
  bool moves = false;
  for (int row = 0; row < weights_.cols; ++row) {
    weights_(count_, row) = multiple * weights[row * stride];
    moves |= weights_(count_, row) != 0;
  }
  if (moves) products_[count_++] = factors;
}

void Polynomial::evaluate(const Matrix& out, const Matrix& factors) const {
  const Scratch scratch;
  const Matrix room = uninitialised(std::min(kProductsAtOnce, count_), out.rows);
  assign(out, [](int, int) { return Vector{}; });
  for (int first = 0; first < count_; first += kProductsAtOnce) {
    const Matrix values = room.row_block(0, std::min(kProductsAtOnce, count_ - first));
    for (int i = 0; i < values.rows; ++i) {
      const auto [a, b, c] = products_[first + i];
      for (int j = 0; j < values.cols; j += kWidth) {
        store(&values(i, j), load(&factors(a, j)) * load(&factors(b, j)) * load(&factors(c, j)));
      }
    }
    add_product(out, tr(values), weights_.row_block(first, values.rows));
  }
}

PrunedSimulator::PrunedSimulator(const PrunedSolution& solution, int rows)
    : solution_(solution), by_cause_(transposed(solution.linear.row_block(0, rows))) {
  if (solution.order >= 2) above_first_[0] = second_part(solution, rows);
  if (solution.order >= 3) above_first_[1] = third_part(solution, rows);
}

// Given the lower parts in all these periods, each part follows a linear recursion.
Matrix PrunedSimulator::advance(const Matrix& states, const Matrix& shocks) const {
  const int m = solution_.series;
  const int k = solution_.states;
  const int z = solution_.causes;
  const Matrix series = zeros(shocks.rows, m);
  const Scratch scratch;
  const Matrix part = product(shocks, by_cause_.row_block(k, shocks.cols));
  const Matrix lagged = uninitialised(shocks.rows, k);
  const Matrix factors = filled(z + k + 1, shocks.rows, 1);
  transpose(factors.row_block(k, shocks.cols), shocks);
  for (int order = 0; order < solution_.order; ++order) {
    if (order > 0) {
      transpose(factors.row_block(order == 1 ? 0 : z, k), lagged);
      above_first_[order - 1].evaluate(part, factors);
    }
    const Matrix own = states.col_block(order * k, k);
    for (int first = 0; first < shocks.rows; first += states.rows) {
      const Matrix today = part.row_block(first, states.rows);
      copy(lagged.row_block(first, states.rows), own);
      add_product(today, own, by_cause_.row_block(0, k));
      if (part.cols > m) copy(own, today.col_block(m, k));
    }
    add(series, part.col_block(0, m));
  }
  return series;
}

PrunedTangent::PrunedTangent(const PrunedSolution& solution, const Matrix& states, int rows)
    : parts(uninitialised(solution.order, rows)) {
  const int k = solution.states;
  const int z = solution.causes;
  const double* const first = states.data;
  const double* const second = first + k;
  slopes[0] = solution.linear.row_block(0, rows);
  for (int order = 0; order < solution.order; ++order) {
    const Matrix own = states.col_block(order * k, k);
    for (int row = 0; row < rows; ++row) parts(order, row) = inner(slopes[0].row(row), own.data, k);
  }
  if (solution.order < 2) return;
  slopes[1] = uninitialised(rows, z);
  for (int row = 0; row < rows; ++row) {
    for (int i = 0; i < z; ++i) slopes[1](row, i) = 2 * inner(solution.quadratic_at(row, i), first, k);
    parts(1, row) += inner(slopes[1].row(row), first, k) / 2 + solution.constant[row];
  }
  if (solution.order < 3) return;
  slopes[2] = uninitialised(rows, z);
  curvature = zeros(rows * z, z);
  for (int row = 0; row < rows; ++row) {
    parts(2, row) += inner(slopes[1].row(row), second, k);
    for (int i = 0; i < z; ++i) {
      double* const bent = curvature.row(row * z + i);
      for (int j = 0; j < k; ++j) add_multiple(bent, solution.cubic_at(row, i, j), first[j], z);
      const double twice = inner(bent, first, k);
      const double risk = solution.risk_slope_at(row)[i];
      slopes[2](row, i) = 2 * inner(solution.quadratic_at(row, i), second, k) + 3 * twice + risk;
      if (i < k) parts(2, row) += (twice + risk) * first[i];
    }
  }
}

Matrix mean_of_squares(const PrunedSolution& solution, const Matrix& cov) {
  const Matrix means = zeros(1, solution.rows);
  for (int row = 0; row < solution.rows; ++row) {
    for (int i = 0; i < cov.rows; ++i)
      means[row] += inner(solution.quadratic_at(row, i), cov.row(i), cov.cols);
  }
  return means;
}

Matrix cov_of_causes(const PrunedSolution& solution, const Matrix& of_states) {
  const int k = solution.states;
  const Matrix cov = zeros(solution.causes, solution.causes);
  copy(cov.block(0, 0, k, k), of_states);
  copy(cov.block(k, k, solution.shocks, solution.shocks), solution.shock_cov);
  return cov;
}

}  // namespace jaxdsge
