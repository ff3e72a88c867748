// The routines from a model's coefficients, or its parameters, to its likelihood.
#include <algorithm>

#include "posterior.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {

void run_system(Call& call) {
  const GivenModel model = take_model(call);
  const Layout& layout = model.layout;
  const Span<Coefficients> regimes = unpack_coefficients(layout, call.numbers({kAnySize}).entries, nullptr);
  const int count = layout.phases.size();
  const int n = layout.needed.size();
  const int size = layout.series + n;
  double* const constants = call.result({count, size}).begin();
  double* const loadings = call.result({count, size, n}).begin();
  double* const noise_covs = call.result({count, size, size}).begin();
  const ModelSystem solved = solve_model(layout, regimes, model.wide_variance);
  call.integer_result() = static_cast<int>(solved.status);
  for (std::ptrdiff_t p = 0; solved.status == Status::kOk && p < count; ++p) {
    const Phase& phase = solved.system.phases[p];
    write_matrix(constants + p * size, phase.constant.value);
    write_matrix(loadings + p * size * n, phase.loading.value);
    write_matrix(noise_covs + p * size * size, phase.noise_cov().value);
  }
}

void run_forecast_errors(Call& call) {
  const GivenModel model = take_model(call);
  require(model.layout.start != StartKind::kDiffuse, "a diffuse start, whose first errors have no variance");
  const Span<Coefficients> regimes =
      unpack_coefficients(model.layout, call.numbers({kAnySize}).entries, nullptr);
  const GivenData data = take_data(call, model.layout);
  const Span<double> errors = call.result({data.given.y.shape[0], model.layout.series});
  std::fill(errors.begin(), errors.end(), kNaN);
  const Filterable ready = filterable(model, regimes, data);
  if (ready.status == Status::kOk)
    write_matrix(errors.begin(), standardised_errors(ready.system, ready.sample));
}

void run_likelihood(Call& call) {
  const GivenModel model = take_model(call);
  const Shaped<const double> packed = call.numbers({kAnySize});
  GivenData data = take_data(call, model.layout);
  double& value = call.result({})[0];
  int& status = call.integer_result();
  const Span<Coefficients> regimes =
      unpack_coefficients(model.layout, packed.entries, call.gradient_of(packed, 1));
  const Shaped<const double>& scales = data.random_scales;
  data.kinds.random_scales =
      input(scales.data(), call.gradient_of(scales, 2), scales.shape[0], scales.shape[1]);
  data.given.differentiate_outcomes(call);
  const Verdict verdict = likelihood_of(model, regimes, data);
  value = verdict.value;
  status = static_cast<int>(verdict.status);
}

void run_posterior(Call& call) {
  const Shaped<const double> point = call.numbers({kAnySize});
  const Posterior posterior(call, point.shape[0]);
  double& value = call.result({})[0];
  int& status = call.integer_result();
  const Verdict verdict = posterior.at(point.data(), call.gradient_of(point, 1));
  value = verdict.value;
  status = static_cast<int>(verdict.status);
}

}  // namespace jaxdsge
