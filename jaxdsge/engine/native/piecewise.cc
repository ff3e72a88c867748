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
Variable usual_expectations(const ModelSystem& solved, int block, const Layout& layout) {
  const Variable law = take_rows(solved.laws[block], layout.leading);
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
  Span<Variable> added;  // by each table, to the series of the model that is always slack
};

// Writes a block's tables. From what is `expected` of the next period's leading variables where nothing
// binds, it gives the same of this block's.
Variable add_block(const ObservedPiecewise& found, int block, const Variable& expected,
                   const Coefficients& own, const Variable& origin, const Layout& layout) {
  const Tables& tables = found.model.tables;
  const int n = layout.variables;
  const int known = 1 + tables.states;
  const Variable watched = own.forms.col_block(1, n);
  const Variable direct = side_by_side(
      {plus_times(own.forms.col_block(0, 1), watched, origin), zeros(watched.rows(), tables.states),
       own.forms.col_block(1 + n, layout.shocks), zeros(watched.rows(), tables.leads)});
  const Variable usual =
      responses_under({own.lag, own.now, own.lead, own.shock, own.constant}, expected, origin, layout);
  const Variable slack = side_by_side({usual.col_block(0, known + layout.shocks), zeros(n, tables.leads)});
  const Variable law =
      tables.ends[block] == block ? expected : take_rows(usual.col_block(0, known), layout.leading);
  const Variable foreseen = side_by_side({law, zeros(tables.leads, layout.shocks + tables.leads)});
  for (int r = 0; r < tables.regimes(); ++r) {
    const Variable responses =
        r == 0 ? usual : responses_under(own.alternatives[r - 1], expected, origin, layout);
    tables.by_regime[tables.index(block, r)] =
        transposed(stacked({plus_times(direct, watched, responses), take_rows(responses, layout.carried),
                            take_rows(responses, layout.leading) - foreseen}));
    found.added[tables.index(block, r)] = transposed(own.design * (responses - slack));
  }
  return law;
}

ObservedPiecewise piecewise_from(const ModelSystem& solved, const Layout& layout,
                                 Span<const Coefficients> regimes) {
  const Indices ends = layout.blocks.ends;
  const int count = ends.size() * layout.constraints.regimes();
  const Span<Conditions> conditions = allocate<Conditions>(ends.size());
  const ObservedPiecewise found{
      {{allocate<Variable>(count), layout.carried.size(), layout.leading.size(), ends}, conditions},
      allocate<Variable>(count)};
  Variable expected;
  for (int block = ends.size() - 1; block >= 0; --block) {
    const Coefficients& own = regimes[layout.blocks.regimes[block]];
    conditions[block] = own.conditions;
    if (ends[block] == block) expected = usual_expectations(solved, block, layout);
    expected = add_block(found, block, expected, own, solved.origin, layout);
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
  std::ptrdiff_t most_outlooks = data.tables.blocks();
  for (const Pattern pattern : patterns) most_outlooks += pattern.size();
  const Span<int> last_period = allocate<int>(most_outlooks, -1);
  Foresight foresight(data.tables, data.model.horizon(), Foresight::kAll);
  int count = 0;
  for (int t = 0; t < data.periods(); ++t) {
    const Outlook& outlook = foresight.today(data.blocks[t], patterns[t]);
    data.mark_informative(observed_at(t), t, regime_at(patterns[t], 0));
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
                         const Layout& layout, Span<const Coefficients> regimes, Indices phase,
                         const RegimeChoice& choice) {
  // Inversion starts at the steady state, and knows that it does, but for any diffuse directions.
  if (choice.inverts()) system.start.cov = zeros(layout.carried.size(), layout.carried.size());
  const ObservedPiecewise piecewise = piecewise_from(solved, layout, regimes);
  const Span<int> blocks = allocate<int>(phase.size());
  for (int t = 0; t < phase.size(); ++t) blocks[t] = layout.blocks.of_phases[phase[t]];
  const BoundedSample data(piecewise.model, piecewise.added, system, sample, blocks, choice);
  const Regimes found = filtered_regimes(data);
  if (found.status == Status::kOk) impose_regimes(system, sample, data, found.patterns);
  return found.status;
}

}  // namespace jaxdsge
