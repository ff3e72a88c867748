// The inverse of a square matrix. That of a singular one is not finite.
#pragma once

#include "matrix.h"

namespace jaxdsge {

struct Inverse {
  Matrix matrix;
  double log_det;  // of the absolute value
};

// Pivots are chosen as if each row had been multiplied by its weight. Without weights they are all 1.
Inverse inverse_and_log_det(const Matrix& square, const Matrix& row_weights = Matrix());

inline Matrix inverse(const Matrix& square) { return inverse_and_log_det(square).matrix; }

}  // namespace jaxdsge
