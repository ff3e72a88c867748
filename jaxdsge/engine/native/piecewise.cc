// All variables are measured from the model's origin.
#include "piecewise.h"

#include <utility>

#include "regime_filter.h"

namespace jaxdsge {
namespace {

Variable on_carried_states(const Variable& by_lag, const Layout& layout) {
  return take_cols(spread_cols(by_lag, layout.lagged, layout.variables), layout.carried);
}

// What the stable solution expects of the leading variables, from [1; states].
Variable usual_expectations(const ModelSystem& solved, const Layout& layout) {
  const Variable law = take_rows(solved.law, layout.leading);
  const Variable by_lag = law.col_block(1, layout.lagged.size());
  const Variable constant = plus_times(law.col_block(0, 1) - take_rows(solved.origin, layout.leading), by_lag,
                                       take_rows(solved.origin, layout.lagged));
  return side_by_side({constant, on_carried_states(by_lag, layout)});
}

// A row for every variable, and a column for each of [1; states(-1); shocks; news].
Variable responses_under(const RegimeEquations& own, const Variable& expected, const Variable& origin,
                         const Layout& layout) {
  const int n = layout.variables;
  const Variable through_leads = own.lead * expected;
  const Variable impact =
      own.now + spread_cols(through_leads.col_block(1, layout.carried.size()), layout.carried, n);
  Variable constant = plus_times(own.constant + through_leads.col_block(0, 1), own.now, origin);
  constant = plus_times(constant, own.lag, take_rows(origin, layout.lagged));
  constant = plus_times(constant, own.lead, take_rows(origin, layout.leading));
  const Variable forcing = side_by_side({constant, on_carried_states(own.lag, layout), own.shock, own.lead});
  const Matrix weights = uninitialised(1, n);
  for (int i = 0; i < n; ++i) weights[i] = 1 / largest(impact.value.row_block(i, 1));
  return inverse(rescaled(impact, weights, filled(1, n, 1))) *
         rescaled(forcing, weights, filled(1, forcing.cols(), -1));
}

struct ObservedPiecewise {
  Piecewise model;
  Span<Variable> added;  // by each regime, to the series of the model that is always slack
};

ObservedPiecewise piecewise_from(const ModelSystem& solved, const Layout& layout, const Coefficients& own) {
  const int n = layout.variables;
  const int states = layout.carried.size();
  const int leads = layout.leading.size();
  const int causes = 1 + states + layout.shocks;
  const int regimes = layout.constraints.regimes();
  const Variable expected = usual_expectations(solved, layout);
  const Variable foreseen = side_by_side({expected, zeros(leads, layout.shocks + leads)});
  const Variable watched = own.forms.col_block(1, n);
  const Variable direct = side_by_side(
      {plus_times(own.forms.col_block(0, 1), watched, solved.origin), zeros(watched.rows(), states),
       own.forms.col_block(1 + n, layout.shocks), zeros(watched.rows(), leads)});
  const ObservedPiecewise found{{{allocate<Variable>(regimes), states, leads}, own.conditions},
                                allocate<Variable>(regimes)};
  Variable slack;
  for (int r = 0; r < regimes; ++r) {
    const RegimeEquations equations =
        r == 0 ? RegimeEquations{own.lag, own.now, own.lead, own.shock, own.constant}
               : own.alternatives[r - 1];
    const Variable responses = responses_under(equations, expected, solved.origin, layout);
    if (r == 0) slack = side_by_side({responses.col_block(0, causes), zeros(n, leads)});
    found.model.tables.by_regime[r] =
        transposed(stacked({plus_times(direct, watched, responses), take_rows(responses, layout.carried),
                            take_rows(responses, layout.leading) - foreseen}));
    found.added[r] = transposed(own.design * (responses - slack));
  }
  return found;
}

// Periods share a phase if they have the same outlook, the same covariances and the same observed series.
void impose_regimes(LinearSystem& system, Sample& sample, const BoundedSample& data,
                    Span<const Pattern> patterns) {
  const int m = data.series();
  const int n = data.tables.states;
  const Span<Phase> phases = allocate<Phase>(data.periods());
  const Span<int> phase = allocate<int>(data.periods());
  const Span<bool> observed = allocate<bool>(std::ptrdiff_t{data.periods()} * m);
  const auto observed_at = [=](int t) { return observed.part(std::ptrdiff_t{t} * m, m); };
  const auto is_alike = [&](int t, int other) {
    return data.phase_at(t).shock_cov.value.data == data.phase_at(other).shock_cov.value.data &&
           data.phase_at(t).error_cov.value.data == data.phase_at(other).error_cov.value.data &&
           std::equal(observed_at(t).begin(), observed_at(t).end(), observed_at(other).begin());
  };
  std::ptrdiff_t most_outlooks = 1;
  for (const Pattern pattern : patterns) most_outlooks += pattern.size();
  const Span<int> last_period = allocate<int>(most_outlooks, -1);
  Foresight foresight(data.tables, data.model.horizon(), Foresight::kAll);
  int count = 0;
  for (int t = 0; t < data.periods(); ++t) {
    const Outlook& outlook = foresight.today(patterns[t]);
    data.mark_informative(observed_at(t), t, outlook.regime);
    const int last = std::exchange(last_period[outlook.number], t);
    if (last >= 0 && is_alike(t, last)) {
      phase[t] = phase[last];
      continue;
    }
    Phase& own = phases[phase[t] = count++];
    if (last >= 0) {
      own = phases[phase[last]];
    } else {
      const Variable& rule = outlook.rule;
      own.constant = rule.row_block(0, 1);
      own.loading = transposed(rule.row_block(1, n));
      own.impact = transposed(rule.row_block(1 + n, rule.rows() - 1 - n));
    }
    own.shock_cov = data.choice.active(data.phase_at(t).shock_cov, observed_at(t));
    own.error_cov = data.phase_at(t).error_cov;
  }
  system.phases = phases.part(0, count);
  system.start.is_stationary = false;
  sample.phase = phase;
  sample.observed = observed;
  sample.plan = {};
}

}  // namespace

Status apply_constraints(LinearSystem& system, Sample& sample, const ModelSystem& solved,
                         const Layout& layout, const Coefficients& coefficients, const RegimeChoice& choice) {
  // Inversion starts at the steady state, and knows that it does, but for any diffuse directions.
  if (choice.inverts()) system.start.cov = zeros(layout.carried.size(), layout.carried.size());
  const ObservedPiecewise piecewise = piecewise_from(solved, layout, coefficients);
  const BoundedSample data(piecewise.model, piecewise.added, system, sample, choice);
  const Regimes regimes = filtered_regimes(data);
  if (regimes.status == Status::kOk) impose_regimes(system, sample, data, regimes.patterns);
  return regimes.status;
}

}  // namespace jaxdsge
