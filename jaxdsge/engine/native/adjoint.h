// Reverse-mode differentiation on whole matrices.
//
// An operation computes its value at once, and leaves a step that later adds to the adjoints of its operands:
// the derivatives of the one final number. The adjoint of a symmetric matrix is right in its symmetric part.
#pragma once

#include <initializer_list>
#include <new>
#include <type_traits>

#include "conditioning.h"
#include "products.h"

namespace jaxdsge {

// A matrix with its adjoint. A constant has none, so with constant inputs nothing at all is recorded.
struct Variable {
  Variable() = default;
  Variable(const Matrix& constant) : value(constant) {}
  Variable(const Matrix& given, bool moves)
      : value(given), adjoint(moves ? zeros(given.rows, given.cols) : Matrix()) {}

  bool moves() const { return adjoint.data != nullptr; }
  int rows() const { return value.rows; }
  int cols() const { return value.cols; }

  Variable block(int i, int j, int height, int width) const {
    Variable part(value.block(i, j, height, width));
    if (moves()) part.adjoint = adjoint.block(i, j, height, width);
    return part;
  }
  Variable row_block(int i, int height) const { return block(i, 0, height, cols()); }
  Variable col_block(int j, int width) const { return block(0, j, rows(), width); }

  // Adds to the adjoint, if there is one.
  void receive(const Matrix& change, double scale = 1) const {
    if (moves()) add(adjoint, change, scale);
  }
  void receive_product(const Factor& a, const Factor& b, double scale = 1) const {
    if (moves()) add_product(adjoint, a, b, scale);
  }

  Matrix value;
  Matrix adjoint;
};

struct BackwardStep {
  void (*run)(const BackwardStep*);
  const BackwardStep* earlier;
};

inline thread_local const BackwardStep* last_step = nullptr;

// Has `function` run on the way back, if `result` moves. What it allocates is freed as it ends.
template <class Function>
void on_the_way_back(const Variable& result, const Function& function) {
  if (!result.moves()) return;
  struct Step : BackwardStep {
    Function function;
  };
  static_assert(std::is_trivially_destructible_v<Step> && alignof(Step) <= kAlignment);
  const auto run = [](const BackwardStep* step) { static_cast<const Step*>(step)->function(); };
  last_step = new (allocate_bytes(sizeof(Step))) Step{{run, last_step}, function};
}

// Fills in the adjoints of all that led to `result`, which is one number.
void differentiate(const Variable& result);

Variable operator+(const Variable& a, const Variable& b);
Variable operator-(const Variable& a, const Variable& b);
Variable operator*(double scale, const Variable& a);
Variable operator*(const Variable& a, const Variable& b);
// base + scale * a * b
Variable plus_times(const Variable& base, const Variable& a, const Variable& b, double scale = 1);
Variable transposed(const Variable& a);
Variable dot(const Variable& a, const Variable& b);

Variable take_rows(const Variable& a, Indices rows);
Variable take_cols(const Variable& a, Indices cols);
// `a` as these columns of a matrix that is otherwise zero.
Variable spread_cols(const Variable& a, Indices cols, int width);
Variable stacked(std::initializer_list<Variable> parts);
Variable side_by_side(std::initializer_list<Variable> parts);
Variable block_diagonal(const Variable& a, const Variable& b);

// diag(rows) a diag(cols), for constant factors.
Variable rescaled(const Variable& a, const Matrix& rows, const Matrix& cols);
// diag(scales) cov diag(scales). Scales that are missing at the end are 1.
Variable with_scaled_deviations(const Variable& cov, const Variable& scales);
// map * cov * map'
Variable sandwich(const Variable& map, const Variable& cov);
// With the derivative of the plain product.
Variable product_without_rounding(const Variable& a, const Variable& b, double tolerance);

Variable inverse(const Variable& a);
Variable pseudo_inverse(const Variable& a, double tolerance);

// Of the observed variables of a covariance matrix; zero for the others.
struct Precision {
  Variable matrix;
  Variable log_det;  // of the covariance
  Matrix variances;  // of each variable, given those before it
};
Precision precision_of(const Variable& cov, Observed observed);
Precision precision_of(const Variable& cov);

}  // namespace jaxdsge
