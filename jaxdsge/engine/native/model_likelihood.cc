#include "model_likelihood.h"

#include <algorithm>

#include "inversion.h"
#include "piecewise.h"
#include "reader.h"

namespace jaxdsge {
namespace {

// As `jaxdsge.dynamics.sample_system.as_inverted`. Each period has a phase of its own.
void make_invertible(LinearSystem& system, const Sample& sample, const RegimeChoice& choice) {
  const int m = choice.partners.size();
  system.start.cov = zeros(system.start.mean.cols(), system.start.mean.cols());
  for (int t = 0; t < sample.phase.size(); ++t) {
    Variable& shock_cov = system.phases[sample.phase[t]].shock_cov;
    shock_cov = choice.active(shock_cov, sample.observed.part(std::ptrdiff_t{t} * m, m), t);
  }
}

}  // namespace

GivenModel take_model(Call& call) {
  const Layout layout = read_layout(call.description());
  const Span<const double> settings = call.numbers({3}).entries;
  return {layout, settings[0], settings[1], settings[2] != 0};
}

GivenData take_data(Call& call, const Layout& layout) {
  const Indices phase = call.description();
  const Indices elapsed = call.integers({phase.size(), layout.scales}).entries;
  const Shaped<const double> scales = call.numbers({kAnySize, layout.shocks});
  require_below(phase, layout.phases.size());
  require(scales.shape[0] == 0 || scales.shape[0] == phase.size(), "random scales for only some kinds");
  GivenData data{{phase, elapsed, read_matrix(scales.data(), scales.shape[0], layout.shocks)},
                 scales,
                 take_sample(call, layout.series, phase.empty() ? layout.phases.size() : phase.size())};
  if (const int count = layout.constraints.count; count > 0) {
    data.choice =
        take_regime_choice(call, data.given.sample.phase.size(), count, layout.series, layout.shocks);
  } else {
    data.choice.sampled = data.given.sample.phase.size();
    data.choice.partners = call.description();
    const bool has_own_phases = phase.size() == data.choice.sampled;
    require(!data.choice.inverts() || (data.choice.partners.size() == layout.series && has_own_phases),
            "partners for only some series, or for periods that share a kind");
    require_below(data.choice.partners, layout.shocks);
  }
  return data;
}

Filterable filterable(const GivenModel& model, Span<const Coefficients> regimes, const GivenData& data) {
  const Layout& layout = model.layout;
  const ModelSystem solved = solve_model(layout, regimes, model.wide_variance);
  if (solved.status != Status::kOk) return {solved.status};
  if (!data.choice.inverts() && lacks_a_start(solved)) return {Status::kUnitRoot};
  Filterable found{Status::kOk, solved.system, data.given.sample};
  const Indices phase = found.sample.phase;
  const Kinds& kinds = data.kinds;
  if (!kinds.phase.empty()) {
    found.system =
        by_kind(solved.system, kinds, 1 + *std::max_element(phase.begin(), phase.end()), layout, regimes);
  }
  if (data.choice.inverts() && layout.constraints.count == 0)
    make_invertible(found.system, found.sample, data.choice);
  if (!layout.has_trends && layout.constraints.count == 0) return found;
  const Span<int> timing = allocate<int>(phase.size());
  for (int t = 0; t < phase.size(); ++t) timing[t] = kinds.phase.empty() ? phase[t] : kinds.phase[phase[t]];
  if (layout.has_trends) {
    const Span<int> regime = allocate<int>(phase.size());
    for (int t = 0; t < phase.size(); ++t) regime[t] = layout.phases[timing[t]].regime;
    found.sample.outcomes =
        found.sample.outcomes - trend_over(regime, regimes, model.first_row, model.is_demeaned);
  }
  if (layout.constraints.count > 0) {
    found.status =
        apply_constraints(found.system, found.sample, solved, layout, regimes, timing, data.choice);
  }
  return found;
}

Verdict likelihood_of(const GivenModel& model, Span<const Coefficients> regimes, const GivenData& data) {
  const Filterable ready = filterable(model, regimes, data);
  if (ready.status != Status::kOk) return {-kInfinity, ready.status};
  const bool knows_states = data.choice.inverts() && model.layout.start != StartKind::kDiffuse;
  const Variable found = knows_states
                             ? inversion_log_likelihood(ready.system, ready.sample, data.choice.partners)
                             : log_likelihood(ready.system, ready.sample);
  if (!std::isfinite(found.value[0])) return {-kInfinity, Status::kSingularForecast};
  differentiate(found);
  return {found.value[0], Status::kOk};
}

}  // namespace jaxdsge
