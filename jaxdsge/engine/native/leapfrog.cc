// Hamiltonian dynamics, as in `jaxdsge.samplers.leapfrog`. With the region's factor L, a step of size h is
//
//   p += h/2 L' grad(x),   x += h L p,   p += h/2 L' grad(x),
//
// and the energy is p'p / 2 - log density(x) - log share of the region at x.
#include <algorithm>

#include "posterior.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {
namespace {

// As `Ending` in Python.
enum class Ending { kReached, kDiverged, kImpossible };

// The quadratic splines of `jaxdsge.inference.optimise.coordinates`, from the chains' coordinates to the real
// line.
class Splines {
 public:
  Splines(Call& call, int parameters) : pieces_(call.numbers({4, parameters, kAnySize})) {
    require(pieces_.shape[2] > 0, "splines without pieces");
  }

  struct Value {
    double real;
    double slope;
    double curvature;
  };

  Value at(int parameter, double position) const {
    const double* const starts = row(0, parameter);
    const std::ptrdiff_t piece =
        std::upper_bound(starts + 1, starts + pieces_.shape[2], position) - (starts + 1);
    const double gap = position - starts[piece];
    const double first_slope = row(2, parameter)[piece];
    const double curvature = row(3, parameter)[piece];
    const double slope = first_slope + curvature * gap;
    return {row(1, parameter)[piece] + gap * (first_slope + slope) / 2, slope, curvature};
  }

 private:
  const double* row(std::ptrdiff_t part, int parameter) const {
    return pieces_.data() + (part * pieces_.shape[1] + parameter) * pieces_.shape[2];
  }

  Shaped<const double> pieces_;
};

// The log density in the chains' coordinates, or -infinity. It writes the gradient, unless that is null.
double log_density_at(const Posterior& posterior, const Splines& splines, Span<const double> position,
                      double* gradient) {
  const Scratch scratch;
  const int count = position.size();
  const Span<Splines::Value> mapped = allocate<Splines::Value>(count);
  const Matrix real = zeros(1, count);
  const Matrix by_real = zeros(1, count);
  for (int i = 0; i < count; ++i) {
    mapped[i] = splines.at(i, position[i]);
    real[i] = mapped[i].real;
  }
  const double value = posterior.at(real.data, gradient == nullptr ? nullptr : by_real.data).value;
  LogProduct jacobian;
  for (int i = 0; i < count; ++i) {
    jacobian.multiply(mapped[i].slope);
    if (gradient == nullptr) continue;
    gradient[i] = by_real[i] * mapped[i].slope + mapped[i].curvature / mapped[i].slope;
    if (!std::isfinite(gradient[i])) return -kInfinity;
  }
  const double total = value + jacobian.log();
  return std::isfinite(total) ? total : -kInfinity;
}

// The regions between which a chain jumps, its own first; none if it does not jump.
class Shares {
 public:
  Shares(Call& call, int parameters)
      : centres_(call.matrix(kAnySize, parameters)),
        whiteners_(call.matrix(centres_.rows * parameters, parameters)) {}

  double log_of_own(const Matrix& position) const {
    const Scratch scratch;
    const int count = position.cols;
    const Span<double> spreads = allocate<double>(centres_.rows);
    double total = 0;
    for (int k = 0; k < centres_.rows; ++k) {
      const Matrix gap = clone(position);
      add(gap, centres_.row_block(k, 1), -1);
      spreads[k] = count + squared_norm(product(whiteners_.row_block(k * count, count), tr(gap)));
      total += std::pow(spreads[0] / spreads[k], 3);
    }
    return spreads.empty() ? 0 : -std::log(total);
  }

 private:
  Matrix centres_;
  Matrix whiteners_;
};

}  // namespace

void run_point(Call& call) {
  const Shaped<const double> given = call.numbers({kAnySize});
  const int count = given.shape[0];
  const Splines splines(call, count);
  const Posterior posterior(call, count);
  double& log_density = call.result({})[0];
  log_density = log_density_at(posterior, splines, given.entries, call.gradient_of(given, 1));
}

void run_leapfrog(Call& call) {
  const Matrix phase = call.matrix(3, kAnySize);
  const int count = phase.cols;
  const Matrix position = phase.row_block(0, 1);
  const Matrix gradient = phase.row_block(1, 1);
  const Matrix momentum = phase.row_block(2, 1);
  const Span<const double> settings = call.numbers({6}).entries;
  const double size = settings[0];
  double energy = settings[1];
  const double first_energy = settings[2];
  const double first_kinetic = settings[3];
  const double blow_up = settings[4];
  const double divergence = settings[5];
  const int steps = call.integers({}).entries[0];
  const Matrix factor = call.matrix(count, count);
  const Shares shares(call, count);
  const Splines splines(call, count);
  const Posterior posterior(call, count);

  const Matrix transposed_factor = transposed(factor);
  double log_density = -kInfinity;
  int evaluations = 0;
  Ending ending = Ending::kReached;
  while (evaluations < steps && ending == Ending::kReached) {
    add_product(momentum, gradient, factor, size / 2);
    add_product(position, momentum, transposed_factor, size);
    log_density = log_density_at(posterior, splines, Span<const double>(position.data, count), gradient.data);
    ++evaluations;
    if (log_density == -kInfinity) {
      const bool is_sober = squared_norm(momentum) / 2 - first_kinetic < blow_up + count;
      ending = !is_sober || energy - first_energy > blow_up ? Ending::kDiverged : Ending::kImpossible;
      break;
    }
    add_product(momentum, gradient, factor, size / 2);
    energy = squared_norm(momentum) / 2 - log_density - shares.log_of_own(position);
    ending = energy - first_energy < divergence ? Ending::kReached : Ending::kDiverged;
  }
  call.give(phase);
  call.result({})[0] = log_density;
  call.result({})[0] = energy;
  call.integer_result() = evaluations;
  call.integer_result() = static_cast<int>(ending);
}

}  // namespace jaxdsge
