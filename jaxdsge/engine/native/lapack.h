// Large products and factorisations, QZ and the SVD, by the BLAS and LAPACK that SciPy has loaded.
#pragma once

#include <complex>
#include <optional>
#include <vector>

#include "products.h"

namespace jaxdsge {

// The routines that `use_lapack` wants, in order.
constexpr const char* kLapackNames = "dgemm dgetrf dgetri dgesvd dgges dtgsen";

// Called once, before anything else. From then on the addresses are only read.
void use_lapack(void* const* addresses);

// out = (adds ? out : 0) + scale * a * b
void blas_multiply(const Matrix& out, bool adds, const Factor& a, const Factor& b, double scale);

// In place. Returns log |det|.
double lapack_invert(const Matrix& square);

// a = left diag(values) right, with the values falling. All are NaN if `a` is not finite.
struct Svd {
  Matrix left;
  Matrix values;
  Matrix right;
};
Svd svd(const Matrix& a);

// Singular values up to this share of the largest count as zero.
Matrix pseudo_inverse(const Matrix& a, double tolerance);

// The generalised Schur form: left * a * right' and left * b * right' are (quasi-)triangular.
struct Schur {
  Matrix left;
  Matrix right;
  Matrix a_by_columns;
  Matrix b_by_columns;
  std::vector<std::complex<double>> roots;  // of det(a - root * b); infinite where b is singular
};
std::optional<Schur> generalised_schur(const Matrix& a, const Matrix& b);

// Moves the roots whose flag is not zero to the front. False if they are too close to the others to be moved.
bool reorder(const Schur& schur, Span<int> flags);

}  // namespace jaxdsge
