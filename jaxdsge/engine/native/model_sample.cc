// A dated scale multiplies a standard deviation by  1 + (size - 1) decay^elapsed.
#include "model_sample.h"

namespace jaxdsge {
namespace {

double remaining_share(const Matrix& values, int scale, int elapsed) {
  return elapsed > 0 ? std::pow(values(1, scale), elapsed) : 1;
}

// The product of the multiples that apply to a shock or series, but for that of the scale `left_out`.
double multiple_of(const Coefficients& own, Indices elapsed, int column, int left_out) {
  const Matrix values = own.scale_values.value;
  double found = 1;
  bool is_scaled = false;
  for (int scale = 0; scale < elapsed.size(); ++scale) {
    if (elapsed[scale] < 0 || own.scale_members(scale, column) == 0) continue;
    is_scaled = true;
    if (scale != left_out)
      found *= 1 + (values(0, scale) - 1) * remaining_share(values, scale, elapsed[scale]);
  }
  return is_scaled ? found : own.usual_scales[column];
}

// For the shocks and then the series.
Variable dated_multiples(const Coefficients& own, Indices elapsed) {
  const Variable found(uninitialised(1, own.usual_scales.cols), own.scale_values.moves());
  for (int column = 0; column < found.cols(); ++column)
    found.value[column] = multiple_of(own, elapsed, column, -1);
  on_the_way_back(found, [=, &own] {
    const auto [values, adjoint] = own.scale_values;
    for (int scale = 0; scale < elapsed.size(); ++scale) {
      const int age = elapsed[scale];
      for (int column = 0; age >= 0 && column < found.cols(); ++column) {
        if (own.scale_members(scale, column) == 0) continue;
        const double by_multiple = found.adjoint[column] * multiple_of(own, elapsed, column, scale);
        adjoint(0, scale) += by_multiple * remaining_share(values, scale, age);
        adjoint(1, scale) +=
            by_multiple * (values(0, scale) - 1) * age * remaining_share(values, scale, age - 1);
      }
    }
  });
  return found;
}

}  // namespace

LinearSystem by_kind(const LinearSystem& system, const Kinds& kinds, int count, const Layout& layout,
                     Span<const Coefficients> regimes) {
  LinearSystem scaled{allocate<Phase>(count), system.start};
  scaled.start.is_stationary = false;
  for (int kind = 0; kind < count; ++kind) {
    Phase& phase = scaled.phases[kind] = system.phases[kinds.phase[kind]];
    if (layout.scales > 0) {
      const Variable multiples =
          dated_multiples(regimes[layout.phases[kinds.phase[kind]].regime],
                          kinds.elapsed.part(std::ptrdiff_t{kind} * layout.scales, layout.scales));
      phase.shock_cov = with_scaled_deviations(phase.shock_cov, multiples.col_block(0, layout.shocks));
      phase.error_cov =
          with_scaled_deviations(phase.error_cov, multiples.col_block(layout.shocks, layout.series));
    }
    if (kinds.random_scales.rows() > 0) {
      phase.shock_cov = with_scaled_deviations(phase.shock_cov, kinds.random_scales.row_block(kind, 1));
    }
  }
  return scaled;
}

Variable trend_over(Indices regime, Span<const Coefficients> regimes, double first_row, bool is_demeaned) {
  Variable trend = zeros(regime.size(), regimes[0].slopes.cols());
  for (int r = 0; r < regimes.size(); ++r) {
    const Matrix spent = uninitialised(regime.size(), 1);  // the periods so far in regime r
    double count = r == regime[0] && !is_demeaned ? first_row - 1 : 0;
    double mean = 0;
    for (int t = 0; t < spent.rows; ++t) {
      count += regime[t] == r ? 1 : 0;
      spent(t, 0) = count;
      mean += count / spent.rows;
    }
    if (is_demeaned) add(spent, filled(spent.rows, 1, mean), -1);
    trend = plus_times(trend, spent, regimes[r].slopes);
  }
  return trend;
}

}  // namespace jaxdsge
