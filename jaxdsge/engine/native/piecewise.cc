// All variables are measured from the model's origin.
#include "piecewise.h"

#include <utility>

#include "law_of_motion.h"
#include "regime_filter.h"

namespace jaxdsge {
namespace {

constexpr double kNever = 1e100;  // a gap that nothing closes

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
Variable responses_under(const RegimeEquations& own, const Variable& expected, const ModelSystem& solved,
                         const Layout& layout) {
  const Variable& origin = solved.origin;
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
  const Variable found = inverse(rescaled(impact, weights, filled(1, n, 1))) *
                         rescaled(forcing, weights, filled(1, forcing.cols(), -1));
  // They would seem to reveal a unit root.
  if (layout.start == StartKind::kDiffuse)
    remove_traces(found.value.col_block(0, 1 + layout.carried.size()), solved.units, layout.carried);
  return found;
}

struct ObservedPiecewise {
  Piecewise model;
  Span<Variable> added;     // by each table, to the series of the model that is always slack
  Span<Variable> expected;  // by table, the variables whose leads the series hold
  Span<Variable> weights;   // of those, by block
};

// Writes a block's tables. From what is `expected` of the next period's leading variables where nothing
// binds, it gives the same of this block's.
Variable add_block(const ObservedPiecewise& found, int block, const Variable& expected,
                   const Coefficients& own, const ModelSystem& solved, const Layout& layout) {
  const Tables& tables = found.model.tables;
  const int n = layout.variables;
  const int known = 1 + tables.states;
  const Variable watched = own.forms.col_block(1, n);
  const Variable direct = side_by_side(
      {plus_times(own.forms.col_block(0, 1), watched, solved.origin), zeros(watched.rows(), tables.states),
       own.forms.col_block(1 + n, layout.shocks), zeros(watched.rows(), tables.leads)});
  const Variable usual =
      responses_under({own.lag, own.now, own.lead, own.shock, own.constant}, expected, solved, layout);
  const Variable slack = side_by_side({usual.col_block(0, known + layout.shocks), zeros(n, tables.leads)});
  const Variable law =
      tables.ends[block] == block ? expected : take_rows(usual.col_block(0, known), layout.leading);
  const Variable foreseen = side_by_side({law, zeros(tables.leads, layout.shocks + tables.leads)});
  for (int r = 0; r < tables.regimes(); ++r) {
    const Variable responses =
        r == 0 ? usual : responses_under(own.alternatives[r - 1], expected, solved, layout);
    tables.by_regime[tables.index(block, r)] =
        transposed(stacked({plus_times(direct, watched, responses), take_rows(responses, layout.carried),
                            take_rows(responses, layout.leading) - foreseen}));
    found.added[tables.index(block, r)] = transposed(own.design * (responses - slack));
    found.expected[tables.index(block, r)] = transposed(take_rows(responses, layout.expected));
  }
  found.weights[block] = transposed(own.ahead);
  return law;
}

// A wide start's period obeys no equation, so nothing binds in it, or is expected to.
void add_wide_block(const ObservedPiecewise& found, int block, const Phase& wide) {
  const Tables& tables = found.model.tables;
  const int n = tables.states;
  const int count = found.model.count();
  const Matrix fixed = zeros(tables.by_regime[0].rows(), tables.by_regime[0].cols());
  copy(fixed.block(0, 0, 1, tables.shown()), tables.by_regime[0].value.block(0, 0, 1, tables.shown()));
  for (int i = 0; i < 2 * count; ++i) fixed(0, i) = i < count ? -kNever : kNever;
  add_to_diagonal(fixed.block(1, tables.shown(), n, n), 1);
  const Variable constants =
      side_by_side({fixed.block(0, 0, 1, tables.shown()),
                    wide.constant.col_block(wide.constant.cols() - n, n), zeros(1, tables.leads)});
  for (int r = tables.index(block, 0); r < tables.index(block + 1, 0); ++r) {
    tables.by_regime[r] = stacked({constants, fixed.row_block(1, fixed.rows - 1)});
    found.added[r] = zeros(fixed.rows, found.added[0].cols());
    found.expected[r] = zeros(fixed.rows, found.expected[0].cols());
  }
  found.weights[block] = zeros(found.weights[0].rows(), found.weights[0].cols());
}

ObservedPiecewise piecewise_from(const ModelSystem& solved, const Layout& layout,
                                 Span<const Coefficients> regimes) {
  const int usual = layout.blocks.ends.size();
  const Span<int> ends = allocate<int>(layout.start == StartKind::kWide ? usual + 1 : usual, usual);
  std::copy(layout.blocks.ends.begin(), layout.blocks.ends.end(), ends.begin());
  const int count = ends.size() * layout.constraints.regimes();
  const Span<Conditions> conditions = allocate<Conditions>(ends.size());
  const ObservedPiecewise found{
      {{allocate<Variable>(count), layout.carried.size(), layout.leading.size(), ends}, conditions},
      allocate<Variable>(count),
      allocate<Variable>(count),
      allocate<Variable>(ends.size())};
  Variable expected;
  for (int block = usual - 1; block >= 0; --block) {
    const Coefficients& own = regimes[layout.blocks.regimes[block]];
    conditions[block] = own.conditions;
    if (ends[block] == block) expected = usual_expectations(solved, block, layout);
    expected = add_block(found, block, expected, own, solved, layout);
  }
  if (ends.size() > usual) {
    conditions[usual] = conditions[0];
    add_wide_block(found, usual, solved.system.phases[0]);
  }
  return found;
}

// What a regime does to the states moves the series' usual expectations too.
void add_usual_expectations(const ObservedPiecewise& found, const SeriesLeads& leads) {
  const Tables& tables = found.model.tables;
  const int n = tables.states;
  for (int block = 0; leads.periods() > 0 && block < tables.blocks(); ++block) {
    const Variable by_state = leads.usual(block).row_block(1, n);
    const Variable slack =
        stacked({tables.of(block, 0).block(0, tables.shown(), tables.causes(), n), zeros(tables.leads, n)});
    for (int r = tables.index(block, 0); r < tables.index(block + 1, 0); ++r)
      found.added[r] =
          plus_times(found.added[r], tables.by_regime[r].col_block(tables.shown(), n) - slack, by_state);
  }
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
    data.mark_informative(observed_at(t), t, patterns[t]);
    const int last = std::exchange(last_period[outlook.number], t);
    if (last >= 0 && is_alike(t, last)) {
      phase[t] = phase[last];
      continue;
    }
    Phase& own = phases[phase[t] = count++];
    if (last >= 0) {
      own = phases[phase[last]];
    } else {
      const Variable rule = data.leads.in_rule(data.blocks[t], outlook, outlook.rule);
      own.constant = rule.row_block(0, 1);
      own.loading = transposed(rule.row_block(1, n));
      own.impact = transposed(rule.row_block(1 + n, rule.rows() - 1 - n));
    }
    own.shock_cov = data.choice.active(data.phase_at(t).shock_cov, observed_at(t), t);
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
  if (layout.start == StartKind::kWide) blocks[0] = layout.blocks.ends.size();
  const SeriesLeads leads(piecewise.model.tables, piecewise.expected, piecewise.weights);
  add_usual_expectations(piecewise, leads);
  const BoundedSample data(piecewise.model, piecewise.added, leads, system, sample, blocks, choice);
  const Regimes found = filtered_regimes(data);
  if (found.status == Status::kOk) impose_regimes(system, sample, data, found.patterns);
  return found.status;
}

}  // namespace jaxdsge
