// The likelihood of any linear system, laid out as `jaxdsge.filters.linear_system.LinearSystem`.
#include <algorithm>

#include "arguments.h"
#include "coefficients.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {
namespace {

// One for each index of the first axis.
Span<Variable> matrices_of(Call& call, const Shaped<const double>& given) {
  const auto [count, rows, cols] = given.shape;
  double* const gradient = call.gradient_of(given, 3);
  const Span<Variable> found = allocate<Variable>(count);
  for (std::ptrdiff_t i = 0, size = std::ptrdiff_t{rows} * cols; i < count; ++i) {
    found[i] =
        input(given.data() + i * size, gradient != nullptr ? gradient + i * size : nullptr, rows, cols);
  }
  return found;
}

Variable matrix_of(Call& call, const Shaped<const double>& given) {
  return input(given.data(), call.gradient_of(given, 2), given.shape[0], given.shape[1]);
}

// An array of one matrix serves every phase.
const Variable& in_phase(Span<Variable> matrices, int phase) {
  return matrices[matrices.size() == 1 ? 0 : phase];
}

}  // namespace

void run_filter(Call& call) {
  const bool is_stationary = call.integers({}).entries[0] != 0;
  const Shaped<const double> matrix = call.numbers({kAnySize, kAnySize, kAnySize});
  const Shaped<const double> shock_cov = call.numbers({kAnySize, kAnySize, kAnySize});
  const Shaped<const double> error_cov = call.numbers({kAnySize, kAnySize, kAnySize});
  const int q = shock_cov.shape[1];
  const int m = error_cov.shape[1];
  const int n = matrix.shape[1] - m;
  const int phases = std::max({matrix.shape[0], shock_cov.shape[0], error_cov.shape[0]});
  require(n >= 0 && matrix.shape[2] == 1 + n + q && shock_cov.shape[2] == q && error_cov.shape[2] == m,
          "a system whose matrices do not fit");
  for (const int count : {matrix.shape[0], shock_cov.shape[0], error_cov.shape[0]}) {
    require(count == 1 || count == phases, "matrices for only some phases");
  }
  const Shaped<const double> mean = call.numbers({1, n});
  const Shaped<const double> cov = call.numbers({n, n});
  const Shaped<const double> directions = call.numbers({kAnySize, n});
  const Shaped<const double> metric = call.numbers({directions.shape[0], directions.shape[0]});
  GivenSample given = take_sample(call, m, phases);

  double& value = call.result({})[0];
  int& status = call.integer_result();
  const Span<Variable> matrices = matrices_of(call, matrix);
  const Span<Variable> shock_covs = matrices_of(call, shock_cov);
  const Span<Variable> error_covs = matrices_of(call, error_cov);
  const LinearSystem system{allocate<Phase>(phases),
                            {matrix_of(call, mean), matrix_of(call, cov), matrix_of(call, directions),
                             matrix_of(call, metric), is_stationary}};
  given.differentiate_outcomes(call);
  for (int p = 0; p < phases; ++p) {
    const Variable& own = in_phase(matrices, p);
    system.phases[p] = {transposed(own.col_block(0, 1)), own.col_block(1, n), own.col_block(1 + n, q),
                        in_phase(shock_covs, p), in_phase(error_covs, p)};
  }
  const Variable found = log_likelihood(system, given.sample);
  value = found.value[0];
  status = static_cast<int>(std::isfinite(value) ? Status::kOk : Status::kSingularForecast);
  if (std::isfinite(value)) differentiate(found);
}

}  // namespace jaxdsge
