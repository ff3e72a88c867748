// X = left X right + constant, by doubling the number of terms of its series. NaN unless that settles.
#pragma once

#include "adjoint.h"

namespace jaxdsge {

Matrix solve_stein(const Matrix& left, const Matrix& right, const Matrix& constant);

// P = transition P transition' + noise_cov
Variable solve_lyapunov(const Variable& transition, const Variable& noise_cov);

// Whether a power of `transition` shrinks every vector, soon enough for `solve_lyapunov` to settle.
bool is_stationary(const Matrix& transition);

// Whether the squared norm of the matrix falls to `bound` within so many squarings.
bool powers_fade(const Matrix& matrix, double bound, int most_squarings);

}  // namespace jaxdsge
