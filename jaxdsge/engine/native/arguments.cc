#include "arguments.h"

#include "reader.h"

namespace jaxdsge {

Tape take_tape(Call& call) {
  const Indices description = call.description();
  return read_tape(description, call.numbers({kAnySize}).entries);
}

GivenSample take_sample(Call& call, int series, int phases) {
  Reader settings(call.integers({3}).entries);
  const int length = settings.count();
  const int presample = settings.below(length + 1);
  const auto method = static_cast<Method>(settings.below(4));
  const Indices plan = call.description();
  const Indices phase = call.description();
  const Shaped<const double> y = call.numbers({phase.size(), series});
  require(length > 0 && length <= phase.size(), "a sample of the wrong length");
  require_below(phase.part(0, length), phases);

  const Matrix outcomes = uninitialised(length, series);
  const Span<bool> observed = allocate<bool>(std::ptrdiff_t{length} * series);
  for (int t = 0, cell = 0; t < length; ++t) {
    for (int i = 0; i < series; ++i, ++cell) {
      observed[cell] = !std::isnan(y.entries[cell]);
      outcomes(t, i) = observed[cell] ? y.entries[cell] : 0;
    }
  }
  return {
      {outcomes, observed, phase.part(0, length), presample, read_join_plan(plan, length, presample), method},
      y};
}

RegimeChoice take_regime_choice(Call& call, int periods, int constraints, int series, int shocks) {
  Reader settings(call.integers({3}).entries);
  const int sampled = settings.count();
  const bool opens_slack = settings.flag();
  const bool starts_slack = settings.flag();
  const Shaped<const int> durations = call.integers({kAnySize, constraints});
  const Indices partners = call.description();
  require(durations.shape[0] == 0 || durations.shape[0] == periods, "durations for only some periods");
  require(partners.empty() || partners.size() == series, "partners for only some series");
  require_below(partners, shocks);
  return {sampled, opens_slack, starts_slack, durations.entries, partners, call.row(series)};
}

void GivenSample::differentiate_outcomes(Call& call) {
  double* const gradient = call.gradient_of(y, 2);
  const Variable outcomes = sample.outcomes = Variable(sample.outcomes.value, gradient != nullptr);
  on_the_way_back(outcomes, [=] { write_matrix(gradient, outcomes.adjoint); });
}

}  // namespace jaxdsge
