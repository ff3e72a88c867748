// LAPACK stores by columns, so it sees the transpose of each of our matrices.
#include "lapack.h"

#include <algorithm>
#include <stdexcept>

namespace jaxdsge {
namespace {

using Text = const char*;
using Size = const int*;

struct Lapack {
  void (*dgemm)(Text, Text, Size, Size, Size, const double*, double*, Size, double*, Size, const double*,
                double*, Size);
  void (*dgetrf)(Size, Size, double*, Size, int*, int*);
  void (*dgetri)(Size, double*, Size, int*, double*, Size, int*);
  void (*dgesvd)(Text, Text, Size, Size, double*, Size, double*, double*, Size, double*, Size, double*, Size,
                 int*);
  void (*dgges)(Text, Text, Text, void*, Size, double*, Size, double*, Size, int*, double*, double*, double*,
                double*, Size, double*, Size, double*, Size, int*, int*);
  void (*dtgsen)(Size, Size, Size, int*, Size, double*, Size, double*, Size, double*, double*, double*,
                 double*, Size, double*, Size, int*, double*, double*, double*, double*, Size, int*, Size,
                 int*);
};

Lapack loaded_lapack{};

const Lapack& lapack() {
  if (loaded_lapack.dgemm == nullptr) throw std::logic_error("the engine has not been given LAPACK");
  return loaded_lapack;
}

constexpr int kWorkByRow = 72;  // enough for the blocked algorithms

int leading_size(const Matrix& matrix) { return std::max(1, static_cast<int>(matrix.stride)); }

}  // namespace

void use_lapack(void* const* addresses) {
  loaded_lapack = {reinterpret_cast<decltype(Lapack::dgemm)>(addresses[0]),
                   reinterpret_cast<decltype(Lapack::dgetrf)>(addresses[1]),
                   reinterpret_cast<decltype(Lapack::dgetri)>(addresses[2]),
                   reinterpret_cast<decltype(Lapack::dgesvd)>(addresses[3]),
                   reinterpret_cast<decltype(Lapack::dgges)>(addresses[4]),
                   reinterpret_cast<decltype(Lapack::dtgsen)>(addresses[5])};
}

void blas_multiply(const Matrix& out, bool adds, const Factor& a, const Factor& b, double scale) {
  const int depth = a.cols();
  const int lda = leading_size(a.matrix);
  const int ldb = leading_size(b.matrix);
  const int ldc = leading_size(out);
  const double kept = adds ? 1 : 0;
  lapack().dgemm(b.is_transposed ? "T" : "N", a.is_transposed ? "T" : "N", &out.cols, &out.rows, &depth,
                 &scale, b.matrix.data, &ldb, a.matrix.data, &lda, &kept, out.data, &ldc);
}

double lapack_invert(const Matrix& square) {
  const Scratch scratch;
  const int n = square.rows;
  const int ld = leading_size(square);
  const int work_size = kWorkByRow * n;
  const Matrix factors = transposed(square);  // so that the pivots are chosen among our rows
  const Span<int> pivots = allocate<int>(n);
  int info = -1;
  if (is_finite(factors)) lapack().dgetrf(&n, &n, factors.data, &ld, pivots.begin(), &info);
  if (info != 0) {
    copy(square, filled(n, n, kNaN));
    return info > 0 ? -kInfinity : kNaN;
  }
  LogProduct determinant;
  for (int i = 0; i < n; ++i) determinant.multiply(std::abs(factors(i, i)));
  lapack().dgetri(&n, factors.data, &ld, pivots.begin(), uninitialised(1, work_size).data, &work_size, &info);
  transpose(square, factors);
  return determinant.log();
}

Svd svd(const Matrix& a) {
  const int rank = std::min(a.rows, a.cols);
  const Svd found{uninitialised(a.rows, rank), uninitialised(1, rank), uninitialised(rank, a.cols)};
  if (rank == 0) return found;
  int info = -1;
  if (is_finite(a)) {
    const Scratch scratch;
    const Matrix spent = clone(a);
    const int ld = leading_size(spent);
    const int ld_left = leading_size(found.left);
    const int work_size = kWorkByRow * (a.rows + a.cols);
    lapack().dgesvd("S", "S", &a.cols, &a.rows, spent.data, &ld, found.values.data, found.right.data, &ld,
                    found.left.data, &ld_left, uninitialised(1, work_size).data, &work_size, &info);
  }
  if (info == 0) return found;
  return {filled(a.rows, rank, kNaN), filled(1, rank, kNaN), filled(rank, a.cols, kNaN)};
}

Matrix pseudo_inverse(const Matrix& a, double tolerance) {
  const auto [left, values, right] = svd(a);
  const Matrix weights = reciprocals(values);
  for (int i = 0; i < values.cols; ++i) {
    if (values[i] <= tolerance * values[0]) weights[i] = 0;
  }
  return product(tr(rescaled(right, weights, filled(1, a.cols, 1))), tr(left));
}

std::optional<Schur> generalised_schur(const Matrix& a, const Matrix& b) {
  const int n = a.rows;
  Schur schur{uninitialised(n, n), uninitialised(n, n), transposed(a), transposed(b), {}};
  const int ld = leading_size(schur.left);
  const int work_size = kWorkByRow * (n + 1);
  const Matrix parts = uninitialised(3, n);
  int sorted = 0;
  int info = 0;
  lapack().dgges("V", "V", "N", nullptr, &n, schur.a_by_columns.data, &ld, schur.b_by_columns.data, &ld,
                 &sorted, parts.row(0), parts.row(1), parts.row(2), schur.left.data, &ld, schur.right.data,
                 &ld, uninitialised(1, work_size).data, &work_size, allocate<int>(n).begin(), &info);
  if (info != 0) return std::nullopt;
  for (int i = 0; i < n; ++i) {
    const std::complex<double> top(parts(0, i), parts(1, i));
    schur.roots.push_back(parts(2, i) == 0 ? kInfinity : top / parts(2, i));
  }
  return schur;
}

bool reorder(const Schur& schur, Span<int> flags) {
  const int n = flags.size();
  const int ld = leading_size(schur.left);
  const int work_size = kWorkByRow * (n + 1);
  const int no = 0;
  const int yes = 1;
  const Matrix parts = uninitialised(3, n);
  double unused[4] = {};
  int moved = 0;
  int integer_work = 0;
  int info = 0;
  lapack().dtgsen(&no, &yes, &yes, flags.begin(), &n, schur.a_by_columns.data, &ld, schur.b_by_columns.data,
                  &ld, parts.row(0), parts.row(1), parts.row(2), schur.left.data, &ld, schur.right.data, &ld,
                  &moved, &unused[0], &unused[1], &unused[2], uninitialised(1, work_size).data, &work_size,
                  &integer_work, &yes, &info);
  return info == 0;
}

}  // namespace jaxdsge
