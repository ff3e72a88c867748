// The scalar operations of a tape, with their derivatives. Truth is 1 or 0.
#pragma once

#include <cmath>

#include "matrix.h"

namespace jaxdsge {

// In the order of `Operation`. The recorder reads the codes from here.
constexpr const char* kOperationNames =
    "add sub mul div neg abs pow exp log log1p expm1 sqrt erf erfc sin cos tan asin acos atan atan2 sinh "
    "cosh tanh asinh acosh atanh lgamma ndtri max min rem select lt le eq ne and or is_finite sign floor "
    "high_half stop_gradient copy graft unknown begin_root end_root";

enum class Operation : int {
  // clang-format off
  kAdd, kSub, kMul, kDiv, kNeg, kAbs, kPow, kExp, kLog, kLog1p, kExpm1, kSqrt, kErf, kErfc,
  kSin, kCos, kTan, kAsin, kAcos, kAtan, kAtan2, kSinh, kCosh, kTanh, kAsinh, kAcosh, kAtanh, kLgamma,
  kNormalQuantile, kMax, kMin, kRem,
  kSelect,  // b where c holds, else a
  kLess, kLessOrEqual, kEqual, kNotEqual, kAnd, kOr, kIsFinite, kSign, kFloor,
  kHighHalf,  // a with the last 27 bits of its significand cleared, so that its square is exact
  kStopGradient,
  kCopy,
  kGraft,  // the value of a with the derivative of b
  kUnknown, kBeginRoot, kEndRoot,  // see tape.h
  kCount,
  // clang-format on
};

// log |Gamma(x)| and its derivative. The C library's function writes to a global variable.
double log_gamma(double x);
double digamma(double x);

double normal_quantile(double probability);

// clang-format off
JAXDSGE_INLINE double result_of(Operation operation, double a, double b, double c) {
  switch (operation) {
    case Operation::kAdd: return a + b;
    case Operation::kSub: return a - b;
    case Operation::kMul: return a * b;
    case Operation::kDiv: return a / b;
    case Operation::kNeg: return -a;
    case Operation::kAbs: return std::abs(a);
    case Operation::kPow: return std::pow(a, b);
    case Operation::kExp: return std::exp(a);
    case Operation::kLog: return std::log(a);
    case Operation::kLog1p: return std::log1p(a);
    case Operation::kExpm1: return std::expm1(a);
    case Operation::kSqrt: return std::sqrt(a);
    case Operation::kErf: return std::erf(a);
    case Operation::kErfc: return std::erfc(a);
    case Operation::kSin: return std::sin(a);
    case Operation::kCos: return std::cos(a);
    case Operation::kTan: return std::tan(a);
    case Operation::kAsin: return std::asin(a);
    case Operation::kAcos: return std::acos(a);
    case Operation::kAtan: return std::atan(a);
    case Operation::kAtan2: return std::atan2(a, b);
    case Operation::kSinh: return std::sinh(a);
    case Operation::kCosh: return std::cosh(a);
    case Operation::kTanh: return std::tanh(a);
    case Operation::kAsinh: return std::asinh(a);
    case Operation::kAcosh: return std::acosh(a);
    case Operation::kAtanh: return std::atanh(a);
    case Operation::kLgamma: return log_gamma(a);
    case Operation::kNormalQuantile: return normal_quantile(a);
    case Operation::kMax: return max_or_nan(a, b);
    case Operation::kMin: return -max_or_nan(-a, -b);
    case Operation::kRem: return std::fmod(a, b);
    case Operation::kSelect: return c != 0 ? b : a;
    case Operation::kLess: return a < b ? 1 : 0;
    case Operation::kLessOrEqual: return a <= b ? 1 : 0;
    case Operation::kEqual: return a == b ? 1 : 0;
    case Operation::kNotEqual: return a != b ? 1 : 0;
    case Operation::kAnd: return a != 0 && b != 0 ? 1 : 0;
    case Operation::kOr: return a != 0 || b != 0 ? 1 : 0;
    case Operation::kIsFinite: return std::isfinite(a) ? 1 : 0;
    case Operation::kSign: return a == 0 || std::isnan(a) ? a : std::copysign(1.0, a);
    case Operation::kFloor: return std::floor(a);
    case Operation::kHighHalf: {
      int exponent = 0;
      const double high = std::trunc(std::ldexp(std::frexp(a, &exponent), 26));
      return std::ldexp(high, exponent - 26);
    }
    default: return a;
  }
}

struct Slopes {
  double in_a = 0;
  double in_b = 0;
};

// At a tie, and at the kink of abs, they are those of JAX.
JAXDSGE_INLINE Slopes slopes_of(Operation operation, double a, double b, double c, double result) {
  constexpr double kTwoOverRootPi = 1.1283791670955126;
  constexpr double kRootTwoPi = 2.5066282746310002;
  switch (operation) {
    case Operation::kAdd: return {1, 1};
    case Operation::kSub: return {1, -1};
    case Operation::kMul: return {b, a};
    case Operation::kDiv: return {1 / b, -result / b};
    case Operation::kNeg: return {-1};
    case Operation::kAbs: return {a >= 0 ? 1.0 : -1.0};
    case Operation::kPow: return {b == 0 ? 0 : b * std::pow(a, b - 1), a == 0 ? 0 : result * std::log(a)};
    case Operation::kExp: return {result};
    case Operation::kLog: return {1 / a};
    case Operation::kLog1p: return {1 / (1 + a)};
    case Operation::kExpm1: return {result + 1};
    case Operation::kSqrt: return {0.5 / result};
    case Operation::kErf: return {kTwoOverRootPi * std::exp(-a * a)};
    case Operation::kErfc: return {-kTwoOverRootPi * std::exp(-a * a)};
    case Operation::kSin: return {std::cos(a)};
    case Operation::kCos: return {-std::sin(a)};
    case Operation::kTan: return {1 + result * result};
    case Operation::kAsin: return {1 / std::sqrt(1 - a * a)};
    case Operation::kAcos: return {-1 / std::sqrt(1 - a * a)};
    case Operation::kAtan: return {1 / (1 + a * a)};
    case Operation::kAtan2: return {b / (a * a + b * b), -a / (a * a + b * b)};
    case Operation::kSinh: return {std::cosh(a)};
    case Operation::kCosh: return {std::sinh(a)};
    case Operation::kTanh: return {(1 + result) * (1 - result)};
    case Operation::kAsinh: return {1 / std::sqrt(a * a + 1)};
    case Operation::kAcosh: return {1 / std::sqrt(a * a - 1)};
    case Operation::kAtanh: return {1 / ((1 + a) * (1 - a))};
    case Operation::kLgamma: return {digamma(a)};
    case Operation::kNormalQuantile: return {kRootTwoPi * std::exp(result * result / 2)};
    case Operation::kMax:
    case Operation::kMin: return a == b ? Slopes{0.5, 0.5} : result == a ? Slopes{1, 0} : Slopes{0, 1};
    case Operation::kRem: return {1, -std::trunc(a / b)};
    case Operation::kSelect: return c != 0 ? Slopes{0, 1} : Slopes{1, 0};
    case Operation::kCopy: return {1};
    case Operation::kGraft: return {0, 1};
    default: return {};
  }
}
// clang-format on

}  // namespace jaxdsge
