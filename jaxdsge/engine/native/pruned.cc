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

template <class Function>
Matrix Polynomial::weighted(int columns, Function product_at) const {
  const Matrix out = zeros(columns, weights_.cols);
  const Scratch scratch;
  const Matrix room = uninitialised(std::min(kProductsAtOnce, count_), columns);
  for (int first = 0; first < count_; first += kProductsAtOnce) {
    const Matrix values = room.row_block(0, std::min(kProductsAtOnce, count_ - first));
    for (int i = 0; i < values.rows; ++i) {
      const Factors factors = products_[first + i];
      for (int j = 0; j < columns; j += kWidth) store(&values(i, j), product_at(factors, j));
    }
    add_product(out, tr(values), weights_.row_block(first, values.rows));
  }
  return out;
}

Matrix Polynomial::at(const Matrix& factors) const {
  return weighted(factors.cols, [=](const Factors& of, int j) {
    return load(&factors(of[0], j)) * load(&factors(of[1], j)) * load(&factors(of[2], j));
  });
}

Matrix Polynomial::change_at(const Matrix& factors, const Matrix& changes) const {
  return weighted(factors.cols, [=](const Factors& of, int j) {
    const auto moving = [&](int a, int b, int c) {
      return load(&changes(a, j)) * load(&factors(b, j)) * load(&factors(c, j));
    };
    return moving(of[0], of[1], of[2]) + moving(of[1], of[2], of[0]) + moving(of[2], of[0], of[1]);
  });
}

PrunedSimulator::PrunedSimulator(const PrunedSolution& solution, int rows)
    : solution_(solution), by_cause_(transposed(solution.linear.row_block(0, rows))) {
  if (solution.order >= 2) above_first_[0] = second_part(solution, rows);
  if (solution.order >= 3) above_first_[1] = third_part(solution, rows);
}

Matrix PrunedSimulator::factors_of(const Matrix& shocks, double last) const {
  const Matrix factors = filled(solution_.causes + solution_.states + 1, shocks.rows, last);
  transpose(factors.row_block(solution_.states, shocks.cols), shocks);
  return factors;
}

Matrix PrunedSimulator::follow(int order, const Matrix& part, const Matrix& states,
                               const Matrix& factors) const {
  const int m = solution_.series;
  const int k = solution_.states;
  const Matrix own = states.col_block(order * k, k);
  const Matrix lagged = uninitialised(part.rows, k);
  for (int first = 0; first < part.rows; first += states.rows) {
    const Matrix today = part.row_block(first, states.rows);
    copy(lagged.row_block(first, states.rows), own);
    add_product(today, own, by_cause_.row_block(0, k));
    if (part.cols > m) copy(own, today.col_block(m, k));
  }
  if (order + 1 < solution_.order) transpose(factors.row_block(order == 0 ? 0 : solution_.causes, k), lagged);
  return lagged;
}

// Given the lower parts in all these periods, each part follows a linear recursion.
Matrix PrunedSimulator::advance(const Matrix& states, const Matrix& shocks) const {
  const Matrix series = zeros(shocks.rows, solution_.series);
  const Scratch scratch;
  const Matrix impact = by_cause_.row_block(solution_.states, shocks.cols);
  const Matrix factors = factors_of(shocks, 1);
  for (int order = 0; order < solution_.order; ++order) {
    const Matrix part = order == 0 ? product(shocks, impact) : above_first_[order - 1].at(factors);
    follow(order, part, states, factors);
    add(series, part.col_block(0, series.cols));
  }
  return series;
}

Matrix PrunedSimulator::advance_changes(const PrunedSimulator& change, const Matrix& states,
                                        const Matrix& state_changes, const Matrix& shocks,
                                        const Matrix& shock_changes) const {
  const int k = solution_.states;
  const Matrix series = zeros(shocks.rows, solution_.series);
  const Scratch scratch;
  const Matrix impact = by_cause_.row_block(k, shocks.cols);
  const Matrix factors = factors_of(shocks, 1);
  const Matrix factor_changes = factors_of(shock_changes, 0);
  for (int order = 0; order < solution_.order; ++order) {
    const bool is_first = order == 0;
    const Matrix part = is_first ? product(shocks, impact) : above_first_[order - 1].at(factors);
    const Matrix moved = is_first ? product(shock_changes, impact)
                                  : above_first_[order - 1].change_at(factors, factor_changes);
    add(moved, is_first ? product(shocks, change.by_cause_.row_block(k, shocks.cols))
                        : change.above_first_[order - 1].at(factors));
    add_product(moved, follow(order, part, states, factors), change.by_cause_.row_block(0, k));
    follow(order, moved, state_changes, factor_changes);
    add(series, moved.col_block(0, series.cols));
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
