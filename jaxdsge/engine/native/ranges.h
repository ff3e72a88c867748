// The map from the real line onto a parameter's range, as in `jaxdsge.inference.density.ranges`: a logistic
// onto an interval, an exponential onto a half line, else the identity.
#pragma once

#include <algorithm>

#include "matrix.h"

namespace jaxdsge {

struct Mapped {
  double value;
  double slope;
  double log_slope;  // of its absolute value
  double log_slope_derivative;
};

inline Mapped to_range(double real, double lower, double upper) {
  if (std::isinf(lower) && std::isinf(upper)) return {real, 1, 0, 0};
  if (std::isinf(lower) || std::isinf(upper)) {
    const double reach = (std::isinf(upper) ? 1 : -1) * std::exp(std::min(real, 700.0));
    return {(std::isinf(upper) ? lower : upper) + reach, reach, real, 1};
  }
  // Measured from the nearer end, so that no digits are lost beside it.
  const double width = upper - lower;
  const double odds = std::exp(-std::abs(real));
  const double gap = width * odds / (1 + odds);
  return {real > 0 ? upper - gap : lower + gap, gap / (1 + odds),
          std::log(width / ((1 + odds) * (1 + odds))) - std::abs(real),
          std::copysign((1 - odds) / (1 + odds), -real)};
}

}  // namespace jaxdsge
