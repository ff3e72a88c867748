// Stirling's series for large arguments, the recurrence Gamma(x + 1) = x Gamma(x) to get there, and the
// reflection Gamma(x) Gamma(1 - x) = pi / sin(pi x) for negative ones.
#include "operations.h"

namespace jaxdsge {
namespace {

constexpr double kPi = 3.141592653589793;
constexpr double kLargeArgument = 30;

}  // namespace

double log_gamma(double x) {
  if (std::isinf(x) || (x <= 0 && x == std::floor(x))) return kInfinity;
  if (std::abs(x) < kLargeArgument) return std::log(std::abs(std::tgamma(x)));
  const double z = x > 0 ? x : 1 - x;
  const double w = 1 / (z * z);
  const double series = (1.0 / 12 - w * (1.0 / 360 - w * (1.0 / 1260 - w / 1680))) / z;
  const double of_z = (z - 0.5) * std::log(z) - z + std::log(2 * kPi) / 2 + series;
  return x > 0 ? of_z : std::log(kPi / std::abs(std::sin(kPi * (x - std::floor(x))))) - of_z;
}

double digamma(double x) {
  if (x <= 0 && x == std::floor(x)) return kNaN;
  double sum = x < 0 ? -kPi / std::tan(kPi * (x - std::floor(x))) : 0;
  double z = x < 0 ? 1 - x : x;
  while (z < kLargeArgument) {
    sum -= 1 / z;
    z += 1;
  }
  const double w = 1 / (z * z);
  return sum + std::log(z) - 0.5 / z - w * (1.0 / 12 - w * (1.0 / 120 - w * (1.0 / 252 - w / 240)));
}

// Halley's method on the lower tail, from a rational guess that is good to three digits.
double normal_quantile(double probability) {
  if (probability == 0) return -kInfinity;
  if (probability == 1) return kInfinity;
  if (!(probability > 0 && probability < 1)) return kNaN;
  if (probability == 0.5) return 0;
  const double tail = probability < 0.5 ? probability : 1 - probability;
  const double t = std::sqrt(-2 * std::log(tail));
  double x =
      (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t;
  for (int i = 0; i < 3; ++i) {
    const double z = x / std::sqrt(2.0);
    // Near the middle, erfc would lose the digits of a small result.
    const double error = tail > 0.25 ? std::erf(z) / 2 - (tail - 0.5) : std::erfc(-z) / 2 - tail;
    const double step = error * std::sqrt(2 * kPi) / std::exp(-z * z);
    x -= step / (1 + x * step / 2);
  }
  return probability < 0.5 ? x : -x;
}

}  // namespace jaxdsge
