// The few vector operations that the kernels need: four numbers wide with AVX2, else two (SSE2, NEON).
#pragma once

#include <cstdint>
#include <cstring>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define JAXDSGE_INLINE inline __attribute__((always_inline))
#define JAXDSGE_UNROLL _Pragma("GCC unroll 16")

namespace jaxdsge {

#ifdef __AVX2__
constexpr int kWidth = 4;
#else
constexpr int kWidth = 2;
#endif

using Vector = double __attribute__((vector_size(8 * kWidth)));
using Mask = decltype(Vector{} < Vector{});

JAXDSGE_INLINE Vector load(const double* from) {
  Vector vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

JAXDSGE_INLINE void store(double* to, Vector vector) { std::memcpy(to, &vector, sizeof vector); }

#ifdef __AVX2__

JAXDSGE_INLINE Vector positions() { return Vector{0, 1, 2, 3}; }

JAXDSGE_INLINE Vector choose(Mask mask, Vector if_true, Vector if_false) {
  return _mm256_blendv_pd(if_false, if_true, reinterpret_cast<Vector>(mask));
}

JAXDSGE_INLINE void transpose_square(Vector* rows) {
  const Vector a = _mm256_unpacklo_pd(rows[0], rows[1]);
  const Vector b = _mm256_unpackhi_pd(rows[0], rows[1]);
  const Vector c = _mm256_unpacklo_pd(rows[2], rows[3]);
  const Vector d = _mm256_unpackhi_pd(rows[2], rows[3]);
  rows[0] = _mm256_permute2f128_pd(a, c, 0x20);
  rows[1] = _mm256_permute2f128_pd(b, d, 0x20);
  rows[2] = _mm256_permute2f128_pd(a, c, 0x31);
  rows[3] = _mm256_permute2f128_pd(b, d, 0x31);
}

#else

JAXDSGE_INLINE Vector positions() { return Vector{0, 1}; }

JAXDSGE_INLINE Vector choose(Mask mask, Vector if_true, Vector if_false) {
  const Mask bits = (mask & reinterpret_cast<Mask>(if_true)) | (~mask & reinterpret_cast<Mask>(if_false));
  return reinterpret_cast<Vector>(bits);
}

JAXDSGE_INLINE void transpose_square(Vector* rows) {
  const Vector first{rows[0][0], rows[1][0]};
  rows[1] = Vector{rows[0][1], rows[1][1]};
  rows[0] = first;
}

#endif

JAXDSGE_INLINE Mask first_positions(int count) { return positions() < static_cast<double>(count); }

// Outside the mask, memory keeps its very bits.
JAXDSGE_INLINE void store_where(Mask mask, double* to, Vector vector) {
  store(to, choose(mask, vector, load(to)));
}

JAXDSGE_INLINE Vector absolute(Vector vector) {
  return reinterpret_cast<Vector>(reinterpret_cast<Mask>(vector) & INT64_MAX);
}

JAXDSGE_INLINE double total(Vector vector) {
  double sum = vector[0];
  for (int i = 1; i < kWidth; ++i) sum += vector[i];
  return sum;
}

}  // namespace jaxdsge
