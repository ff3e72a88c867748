// Powers of two that bring diag(rows) magnitudes diag(cols) near 1, as `jaxdsge.scaling` does.
#pragma once

#include "matrix.h"

namespace jaxdsge {

struct Scaling {
  Matrix rows;
  Matrix cols;
};

// Whether every entry is zero or of an everyday size, so that the matrix can keep its units.
bool is_ordinary(const Matrix& matrix);

// `forcing` is the size of each row's shocks or constants.
Scaling equilibrate(const Matrix& magnitudes, const Matrix& forcing);

}  // namespace jaxdsge
