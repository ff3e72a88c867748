// A pruned solution (Andreasen, Fernandez-Villaverde and Rubio-Ramirez 2018). Each row is a sum of parts, one
// for each order. With the lagged states' parts s1, s2 and s3, and the causes z = [s1; shocks], they are
//
//     linear z,
//     linear s2 + quadratic(z, z) + constant,
//     linear s3 + 2 quadratic(s2, z) + cubic(z, z, z) + risk_slope z.
//
// The series are the first rows, and the states the last. A path's states are one row, [s1 s2 s3].
#pragma once

#include <array>

#include "call.h"

namespace jaxdsge {

constexpr int kHighestOrder = 3;

// The terms above the first are symmetric, and are read where they lie.
struct PrunedSolution {
  explicit PrunedSolution(Call& call);

  // Each is followed by the entries along its last axis.
  const double* quadratic_at(int row, int i) const {
    return quadratic + (std::ptrdiff_t{row} * causes + i) * causes;
  }
  const double* cubic_at(int row, int i, int j) const {
    return cubic + ((std::ptrdiff_t{row} * causes + i) * causes + j) * causes;
  }
  const double* risk_slope_at(int row) const { return risk_slope + std::ptrdiff_t{row} * causes; }

  int order, series, states, shocks, rows, causes;
  Matrix initial;  // a row for each path
  Matrix shock_cov;
  Matrix linear;
  const double* quadratic;
  const double* constant;
  const double* cubic;
  const double* risk_slope;
};

// Weights on distinct products of three factors, so that many evaluations are one product of matrices.
class Polynomial {
 public:
  using Factors = std::array<int, 3>;

  Polynomial() = default;
  Polynomial(int most_products, int rows);

  // Row r's weight is `multiple * weights[r * stride]`. A product that moves no row is left out.
  void include(const Factors& factors, double multiple, const double* weights, std::ptrdiff_t stride);

  // A row for each column of `factors`.
  Matrix at(const Matrix& factors) const;
  Matrix change_at(const Matrix& factors, const Matrix& changes) const;

 private:
  // `product_at(factors, j)` gives a product in the columns from j on.
  template <class Function>
  Matrix weighted(int columns, Function product_at) const;

  Span<Factors> products_;
  Matrix weights_;
  int count_ = 0;
};

class PrunedSimulator {
 public:
  static constexpr int kMostAtOnce = 64;

  // Of the solution's first rows: all of them, or the series alone, which leaves the states as they are.
  PrunedSimulator(const PrunedSolution& solution, int rows);

  // Moves `states` on, and gives the series. `shocks` has a row for each path in one period after another.
  Matrix advance(const Matrix& states, const Matrix& shocks) const;

  // The derivative of that, along a `change` in the solution and changes in the states and shocks.
  Matrix advance_changes(const PrunedSimulator& change, const Matrix& states, const Matrix& state_changes,
                         const Matrix& shocks, const Matrix& shock_changes) const;

 private:
  // [z; s2; `last`], with a column for each row of the shocks. `follow` fills in the states.
  Matrix factors_of(const Matrix& shocks, double last) const;

  // Adds to a part what its own lagged states give, moves these on, and gives them for each row of `part`.
  Matrix follow(int order, const Matrix& part, const Matrix& states, const Matrix& factors) const;

  const PrunedSolution& solution_;
  Matrix by_cause_;  // the transpose of `linear`
  Polynomial above_first_[kHighestOrder - 1];
};

// The first `rows` rows where the shocks are zero. Part i's slope in the states' part j is `slopes[i - j]`.
struct PrunedTangent {
  PrunedTangent(const PrunedSolution& solution, const Matrix& states, int rows);

  Matrix parts;                  // (order, row)
  Matrix slopes[kHighestOrder];  // (row, cause)
  Matrix curvature;              // cubic(z), as (row and cause, cause)
};

// For each row, the mean of quadratic(z, z) when z has the mean zero and this covariance.
Matrix mean_of_squares(const PrunedSolution& solution, const Matrix& cov);

// The covariance of z, from that of the states' first parts.
Matrix cov_of_causes(const PrunedSolution& solution, const Matrix& of_states);

}  // namespace jaxdsge
