// The standard normal numbers that `jax.random.normal` gives for a key.
//
// Number i is the normal quantile (Wichura 1988, algorithm AS 241) of a uniform number, whose bits are the
// Threefry cipher of i under the key (Salmon, Moraes, Dror and Shaw 2011).
#include "normal.h"

#include <algorithm>

#include "routines.h"

namespace jaxdsge {
namespace {

constexpr int kWordsAtOnce = 2 * kWidth;
using Words = std::uint32_t __attribute__((vector_size(4 * kWordsAtOnce)));

struct CipherText {
  Words high;
  Words low;
};

// Of the counters from `first` on.
CipherText enciphered(std::uint32_t key_high, std::uint32_t key_low, std::uint32_t first) {
  constexpr int kRotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const std::uint32_t schedule[] = {key_high, key_low, key_high ^ key_low ^ 0x1BD11BDA};
  Words high = Words{} + key_high;
  Words low = Words{} + (key_low + first);
  JAXDSGE_UNROLL
  for (std::uint32_t i = 0; i < kWordsAtOnce; ++i) low[i] += i;
  JAXDSGE_UNROLL
  for (std::uint32_t group = 1; group <= 5; ++group) {
    JAXDSGE_UNROLL
    for (const int rotation : kRotations[(group - 1) % 2]) {
      high += low;
      low = high ^ (low << rotation | low >> (32 - rotation));
    }
    high += schedule[group % 3];
    low += schedule[(group + 1) % 3] + group;
  }
  return {high, low};
}

// Coefficients run from the highest power down.
struct Rational {
  double above[8];
  double below[8];

  JAXDSGE_INLINE double at(double x) const {
    double top = 0;
    double bottom = 0;
    JAXDSGE_UNROLL
    for (int i = 0; i < 8; ++i) {
      top = top * x + above[i];
      bottom = bottom * x + below[i];
    }
    return top / bottom;
  }
};

constexpr Rational kCentre{{2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
                            13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665},
                           {5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
                            5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0}};
constexpr Rational kNearTail{
    {0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684, 3.6478483247632045,
     5.769497221460691, 4.630337846156546, 1.4234371107496835},
    {1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0}};
constexpr Rational kFarTail{
    {2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103},
    {2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0}};

// At the probability 1/2 + `excess`, which leaves `tail` beyond it.
JAXDSGE_INLINE double normal_quantile(double excess, double tail) {
  if (std::abs(excess) <= 0.425) return excess * kCentre.at(0.180625 - excess * excess);
  const double depth = std::sqrt(-std::log(tail));
  return std::copysign(depth <= 5 ? kNearTail.at(depth - 1.6) : kFarTail.at(depth - 5), excess);
}

}  // namespace

void draw_normals(Span<double> numbers, Indices key) {
  for (int first = 0; first < numbers.size(); first += std::min(kWordsAtOnce, numbers.size() - first)) {
    const CipherText words =
        enciphered(static_cast<std::uint32_t>(key[0]), static_cast<std::uint32_t>(key[1]),
                   static_cast<std::uint32_t>(first));
    for (int i = 0; i < std::min(kWordsAtOnce, numbers.size() - first); ++i) {
      const auto bits = static_cast<std::int64_t>(std::uint64_t{words.high[i]} << 20 | words.low[i] >> 12);
      numbers[first + i] = static_cast<double>(bits) * 0x1p-52 - (0.5 - 0x1p-54);
    }
  }
  for (double& number : numbers) number = normal_quantile(number, 0.5 - std::abs(number));
}

double normal_quantile_of(double probability) {
  if (probability <= 0 || probability >= 1) return std::copysign(kInfinity, probability - 0.5);
  return normal_quantile(probability - 0.5, std::min(probability, 1 - probability));
}

void run_cipher(Call& call) {
  const Indices given = call.integers({3}).entries;
  const auto word = [&](int i) { return static_cast<std::uint32_t>(given[i]); };
  const Span<int> pairs = call.integer_result({kAnySize, 2});
  const int count = pairs.size() / 2;
  int* out = pairs.begin();
  for (int first = 0; first < count; first += kWordsAtOnce) {
    const CipherText words = enciphered(word(0), word(1), word(2) + static_cast<std::uint32_t>(first));
    for (int i = 0; i < std::min(kWordsAtOnce, count - first); ++i) {
      *out++ = static_cast<int>(words.high[i]);
      *out++ = static_cast<int>(words.low[i]);
    }
  }
}

void run_normal(Call& call) { draw_normals(call.result({kAnySize}), call.integers({2}).entries); }

void run_normal_quantiles(Call& call) {
  const Span<const double> probabilities = call.numbers({kAnySize}).entries;
  const Span<double> quantiles = call.result({probabilities.size()});
  std::transform(probabilities.begin(), probabilities.end(), quantiles.begin(), normal_quantile_of);
}

}  // namespace jaxdsge
