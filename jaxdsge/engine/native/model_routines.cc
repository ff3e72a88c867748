// The routines from a model's coefficients, or its parameters, to its likelihood. Every fallback is inside.
#include <algorithm>

#include "arguments.h"
#include "interpreter.h"
#include "model_sample.h"
#include "ranges.h"
#include "reader.h"
#include "routines.h"

namespace jaxdsge {
namespace {

struct GivenModel {
  Layout layout;
  double wide_variance;
  double first_row;
  bool is_demeaned;
};

GivenModel take_model(Call& call) {
  const Layout layout = read_layout(call.description());
  const Span<const double> settings = call.numbers({3}).entries;
  return {layout, settings[0], settings[1], settings[2] != 0};
}

struct GivenData {
  Kinds kinds;
  Shaped<const double> random_scales;
  GivenSample given;
};

GivenData take_data(Call& call, const Layout& layout) {
  const Indices phase = call.description();
  const Indices elapsed = call.integers({phase.size(), layout.scales}).entries;
  const Shaped<const double> scales = call.numbers({kAnySize, layout.shocks});
  require_below(phase, layout.phases.size());
  require(scales.shape[0] == 0 || scales.shape[0] == phase.size(), "random scales for only some kinds");
  return {{phase, elapsed, read_matrix(scales.data(), scales.shape[0], layout.shocks)},
          scales,
          take_sample(call, layout.series, phase.empty() ? layout.phases.size() : phase.size())};
}

// Nothing but the status is set unless that is kOk.
struct Filterable {
  Status status;
  LinearSystem system{};
  Sample sample{};
};

Filterable filterable(const GivenModel& model, Span<const Coefficients> regimes, const GivenData& data) {
  const Layout& layout = model.layout;
  const ModelSystem solved = solve_model(layout, regimes, model.wide_variance);
  if (solved.status != Status::kOk) return {solved.status};
  if (lacks_a_start(solved)) return {Status::kUnitRoot};
  Filterable found{Status::kOk, solved.system, data.given.sample};
  const Indices phase = found.sample.phase;
  const Kinds& kinds = data.kinds;
  if (!kinds.phase.empty()) {
    found.system =
        by_kind(solved.system, kinds, 1 + *std::max_element(phase.begin(), phase.end()), layout, regimes);
  }
  if (layout.has_trends) {
    const Span<int> regime = allocate<int>(phase.size());
    for (int t = 0; t < phase.size(); ++t) {
      regime[t] = layout.phases[kinds.phase.empty() ? phase[t] : kinds.phase[phase[t]]].regime;
    }
    found.sample.outcomes =
        found.sample.outcomes - trend_over(regime, regimes, model.first_row, model.is_demeaned);
  }
  return found;
}

struct Verdict {
  double value;  // -infinity on failure, when no gradient is written
  Status status;
};

Verdict likelihood_of(const GivenModel& model, Span<const Coefficients> regimes, const GivenData& data) {
  const Filterable ready = filterable(model, regimes, data);
  if (ready.status != Status::kOk) return {-kInfinity, ready.status};
  const Variable found = log_likelihood(ready.system, ready.sample);
  if (!std::isfinite(found.value[0])) return {-kInfinity, Status::kSingularForecast};
  differentiate(found);
  return {found.value[0], Status::kOk};
}

}  // namespace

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
  const int count = point.shape[0];
  const Matrix ranges = call.matrix(2, count);
  const Indices includes = call.integers({2}).entries;
  const bool has_jacobian = includes[0] != 0;
  const bool has_prior = includes[1] != 0;
  const Tape prior_tape = take_tape(call);
  const GivenModel model = take_model(call);
  const Tape model_tape = take_tape(call);
  const GivenData data = take_data(call, model.layout);
  require(prior_tape.inputs == count && prior_tape.outputs == 1 && model_tape.inputs == count,
          "the tapes of another model");
  double& value = call.result({})[0] = -kInfinity;
  int& status = call.integer_result() = static_cast<int>(Status::kNotFinite);
  double* const gradient = call.gradient_of(point, 1);
  if (!is_finite(read_matrix(point.data(), 1, count))) return;

  const Span<Mapped> mapped = allocate<Mapped>(count);
  const Span<double> parameters = allocate<double>(count);
  double log_jacobian = 0;
  for (int i = 0; i < count; ++i) {
    mapped[i] = to_range(point.entries[i], ranges(0, i), ranges(1, i));
    parameters[i] = mapped[i].value;
    if (has_jacobian) log_jacobian += mapped[i].log_slope;
  }
  const Evaluation prior(prior_tape, parameters.begin());
  double log_prior = 0;
  if (has_prior) prior.write_outputs(&log_prior);
  if (!std::isfinite(log_prior + log_jacobian)) return;

  const Evaluation coefficients(model_tape, parameters.begin());
  const Span<double> packed = allocate<double>(model_tape.outputs);
  double* const by_coefficient = gradient != nullptr ? allocate<double>(packed.size(), 0.0).begin() : nullptr;
  coefficients.write_outputs(packed.begin());
  const Verdict verdict =
      likelihood_of(model, unpack_coefficients(model.layout, packed, by_coefficient), data);
  status = static_cast<int>(verdict.status);
  if (verdict.status != Status::kOk) return;
  value = verdict.value + log_prior + log_jacobian;
  if (gradient == nullptr) return;

  const double one = 1;
  coefficients.pull_back(by_coefficient, gradient);
  if (has_prior) prior.pull_back(&one, gradient);
  for (int i = 0; i < count; ++i) {
    gradient[i] = gradient[i] * mapped[i].slope + (has_jacobian ? mapped[i].log_slope_derivative : 0);
  }
}

}  // namespace jaxdsge
