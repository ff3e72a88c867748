#include "adjoint.h"

#include <utility>

#include "inverse.h"
#include "lapack.h"

namespace jaxdsge {
namespace {

Variable combined(const Variable& a, const Variable& b, double sign) {
  const Variable out(clone(a.value), a.moves() || b.moves());
  add(out.value, b.value, sign);
  on_the_way_back(out, [=] {
    a.receive(out.adjoint);
    b.receive(out.adjoint, sign);
  });
  return out;
}

void pull_back_product(const Variable& out, const Variable& a, const Variable& b, double scale) {
  on_the_way_back(out, [=] {
    a.receive_product(out.adjoint, tr(b.value), scale);
    b.receive_product(tr(a.value), out.adjoint, scale);
  });
}

// Copies `part` into a new matrix that nothing has read yet.
void place(const Variable& whole, int i, int j, const Variable& part) {
  const Variable there = whole.block(i, j, part.rows(), part.cols());
  copy(there.value, part.value);
  on_the_way_back(part, [=] { part.receive(there.adjoint); });
}

bool any_moves(std::initializer_list<Variable> parts) {
  bool moves = false;
  for (const Variable& part : parts) moves = moves || part.moves();
  return moves;
}

}  // namespace

void differentiate(const Variable& result) {
  const BackwardStep* step = std::exchange(last_step, nullptr);
  if (!result.moves()) return;
  result.adjoint[0] = 1;
  for (; step != nullptr; step = step->earlier) {
    const Scratch scratch;
    step->run(step);
  }
}

Variable operator+(const Variable& a, const Variable& b) { return combined(a, b, 1); }

Variable operator-(const Variable& a, const Variable& b) { return combined(a, b, -1); }

Variable operator*(double scale, const Variable& a) {
  const Variable out(clone(a.value, scale), a.moves());
  on_the_way_back(out, [=] { a.receive(out.adjoint, scale); });
  return out;
}

Variable operator*(const Variable& a, const Variable& b) {
  const Variable out(product(a.value, b.value), a.moves() || b.moves());
  pull_back_product(out, a, b, 1);
  return out;
}

Variable plus_times(const Variable& base, const Variable& a, const Variable& b, double scale) {
  const Variable out(plus_product(base.value, a.value, b.value, scale), any_moves({base, a, b}));
  pull_back_product(out, a, b, scale);
  on_the_way_back(base, [=] { base.receive(out.adjoint); });
  return out;
}

Variable product_without_rounding(const Variable& a, const Variable& b, double tolerance) {
  const Variable out(product_without_rounding(a.value, b.value, tolerance), a.moves() || b.moves());
  pull_back_product(out, a, b, 1);
  return out;
}

Variable transposed(const Variable& a) {
  const Variable out(transposed(a.value), a.moves());
  on_the_way_back(out, [=] { a.receive(transposed(out.adjoint)); });
  return out;
}

Variable dot(const Variable& a, const Variable& b) {
  const Variable out(filled(1, 1, dot(a.value, b.value)), a.moves() || b.moves());
  on_the_way_back(out, [=] {
    a.receive(b.value, out.adjoint[0]);
    b.receive(a.value, out.adjoint[0]);
  });
  return out;
}

Variable take_rows(const Variable& a, Indices rows) {
  const Variable out(take_rows(a.value, rows), a.moves());
  on_the_way_back(out, [=] { add_to_rows(a.adjoint, rows, out.adjoint); });
  return out;
}

Variable take_cols(const Variable& a, Indices cols) {
  const Variable out(take_cols(a.value, cols), a.moves());
  on_the_way_back(out, [=] { add_to_cols(a.adjoint, cols, out.adjoint); });
  return out;
}

Variable spread_cols(const Variable& a, Indices cols, int width) {
  const Variable out(zeros(a.rows(), width), a.moves());
  add_to_cols(out.value, cols, a.value);
  on_the_way_back(out, [=] { a.receive(take_cols(out.adjoint, cols)); });
  return out;
}

Variable stacked(std::initializer_list<Variable> parts) {
  int rows = 0;
  for (const Variable& part : parts) rows += part.rows();
  const Variable out(uninitialised(rows, parts.begin()->cols()), any_moves(parts));
  int row = 0;
  for (const Variable& part : parts) place(out, std::exchange(row, row + part.rows()), 0, part);
  return out;
}

Variable side_by_side(std::initializer_list<Variable> parts) {
  int cols = 0;
  for (const Variable& part : parts) cols += part.cols();
  const Variable out(uninitialised(parts.begin()->rows(), cols), any_moves(parts));
  int col = 0;
  for (const Variable& part : parts) place(out, 0, std::exchange(col, col + part.cols()), part);
  return out;
}

Variable block_diagonal(const Variable& a, const Variable& b) {
  const Variable out(zeros(a.rows() + b.rows(), a.cols() + b.cols()), a.moves() || b.moves());
  place(out, 0, 0, a);
  place(out, a.rows(), a.cols(), b);
  return out;
}

Variable rescaled(const Variable& a, const Matrix& rows, const Matrix& cols) {
  const Variable out(rescaled(a.value, rows, cols), a.moves());
  on_the_way_back(out, [=] { a.receive(rescaled(out.adjoint, rows, cols)); });
  return out;
}

Variable with_scaled_deviations(const Variable& cov, const Variable& scales) {
  const Matrix factors = filled(1, cov.cols(), 1);
  copy(factors.col_block(0, scales.cols()), scales.value);
  const Variable out(rescaled(cov.value, factors, factors), cov.moves() || scales.moves());
  on_the_way_back(out, [=] {
    cov.receive(rescaled(out.adjoint, factors, factors));
    for (int i = 0; scales.moves() && i < scales.cols(); ++i) {
      for (int j = 0; j < cov.cols(); ++j) {
        scales.adjoint[i] += (out.adjoint(i, j) + out.adjoint(j, i)) * cov.value(i, j) * factors[j];
      }
    }
  });
  return out;
}

Variable sandwich(const Variable& map, const Variable& cov) {
  const Matrix half = product(map.value, cov.value);
  const Variable out(product(half, tr(map.value), 1, Shape::kSymmetric), map.moves() || cov.moves());
  on_the_way_back(out, [=] {
    const Matrix adjoint = symmetric_part(out.adjoint);
    map.receive_product(adjoint, half, 2);
    if (cov.moves()) cov.receive_product(tr(map.value), product(adjoint, map.value));
  });
  return out;
}

Variable inverse(const Variable& a) {
  const Variable out(inverse(a.value), a.moves());
  on_the_way_back(out, [=] { a.receive_product(product(tr(out.value), out.adjoint), tr(out.value), -1); });
  return out;
}

// While the rank stays the same (Golub and Pereyra 1973), with P the pseudo-inverse,
//     dP = -P dA P + P P' dA' (I - A P) + (I - P A) dA' P' P.
Variable pseudo_inverse(const Variable& a, double tolerance) {
  const Variable out(pseudo_inverse(a.value, tolerance), a.moves());
  on_the_way_back(out, [=] {
    const Matrix p = out.value;
    const Matrix off_range = plus_product(identity(a.rows()), a.value, p, -1);
    const Matrix null_space = plus_product(identity(a.cols()), p, a.value, -1);
    a.receive_product(product(tr(p), out.adjoint), tr(p), -1);
    a.receive_product(product(off_range, tr(out.adjoint)), product(p, tr(p)));
    a.receive_product(product(tr(p), p), product(tr(out.adjoint), null_space));
  });
  return out;
}

Precision precision_of(const Variable& cov, Observed observed) {
  const Conditioning conditioning(uninitialised(cov.rows(), cov.cols()));
  condition(conditioning, clone(cov.value), observed);
  const Variable matrix(precision_matrix(conditioning, decorrelation(conditioning)), cov.moves());
  const Variable log_det(filled(1, 1, log_determinant(conditioning)), cov.moves());
  on_the_way_back(matrix, [=] {
    cov.receive_product(product(matrix.value, matrix.adjoint), matrix.value, -1);
    cov.receive(matrix.value, log_det.adjoint[0]);
  });
  return {matrix, log_det, conditioning.variances};
}

Precision precision_of(const Variable& cov) { return precision_of(cov, allocate<bool>(cov.rows(), true)); }

}  // namespace jaxdsge
