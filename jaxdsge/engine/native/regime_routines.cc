// The routines for a model with constraints. Python's tables are (regime, row, column), with a column for
// each cause, so each is transposed as it is read.
#include "arguments.h"
#include "piecewise_paths.h"
#include "regime_filter.h"
#include "routines.h"

namespace jaxdsge {
namespace {

Span<Variable> transposed_tables(const Shaped<const double>& given) {
  const auto [count, rows, cols] = given.shape;
  const Span<Variable> found = allocate<Variable>(count);
  for (std::ptrdiff_t r = 0; r < count; ++r)
    found[r] = transposed(read_matrix(given.data() + r * rows * cols, rows, cols));
  return found;
}

Tables take_tables(Call& call) {
  Reader sizes(call.description());
  const Shaped<const double> given = call.numbers({kAnySize, kAnySize, kAnySize});
  const int states = sizes.count();
  const int leads = sizes.count();
  const Indices ends = read_ends(sizes);
  require(sizes.is_finished() && given.shape[0] > 0 && given.shape[0] % ends.size() == 0 &&
              given.shape[1] >= states + leads && given.shape[2] > states + leads,
          "tables that do not fit");
  return {transposed_tables(given), states, leads, ends};
}

// With as many regimes and causes as `tables`.
Span<Variable> take_rows_like(Call& call, const Tables& tables) {
  return transposed_tables(call.numbers({tables.by_regime.size(), kAnySize, tables.by_regime[0].rows()}));
}

SeriesLeads take_leads(Call& call, const Tables& tables, int series) {
  const Span<Variable> expected = take_rows_like(call, tables);
  const Shaped<const double> given = call.numbers({tables.blocks() * series, kAnySize, expected[0].cols()});
  const int terms = series == 0 ? 0 : given.entries.size() / given.shape[0];
  const Span<Variable> weights = allocate<Variable>(tables.blocks());
  for (std::ptrdiff_t b = 0; b < weights.size(); ++b)
    weights[b] = transposed(read_matrix(given.data() + b * series * terms, series, terms));
  return {tables, expected, weights};
}

Piecewise take_piecewise(Call& call) {
  const Tables tables = take_tables(call);
  Reader reader(call.description());
  const Constraints constraints = read_constraints(reader);
  require(reader.is_finished() && constraints.forms == tables.shown() &&
              constraints.regimes() == tables.regimes(),
          "the constraints of another model");
  const int steps = constraints.steps.size();
  const double* const remainders = call.numbers({tables.blocks(), constraints.forms, steps}).data();
  const Matrix rest = call.matrix(tables.blocks(), constraints.forms);
  const Matrix sizes = call.matrix(tables.blocks(), 2 * constraints.count);
  const Span<Conditions> conditions = allocate<Conditions>(tables.blocks());
  for (int b = 0; b < conditions.size(); ++b) {
    conditions[b] = {
        constraints,
        read_matrix(remainders + std::ptrdiff_t{b} * constraints.forms * steps, constraints.forms, steps),
        rest.row_block(b, 1), sizes.row_block(b, 1)};
  }
  return {tables, conditions};
}

Indices take_blocks(Call& call, const Tables& tables, int periods) {
  const Indices found = call.integers({periods}).entries;
  require_below(found, tables.blocks());
  return found;
}

struct GivenPatterns {
  Span<Pattern> by_period;
  Indices blocks;
  int horizon;
};

GivenPatterns take_patterns(Call& call, const Tables& tables) {
  const Shaped<const int> given = call.integers({kAnySize, kAnySize});
  const int horizon = given.shape[1];
  require(horizon > 0 && horizon < kMostHorizon, "patterns of the wrong length");
  require_below(given.entries, tables.regimes());
  const Span<Pattern> found = allocate<Pattern>(given.shape[0]);
  for (std::ptrdiff_t t = 0; t < found.size(); ++t)
    found[t] = trimmed_pattern(given.entries.part(t * horizon, horizon));
  return {found, take_blocks(call, tables, found.size()), horizon};
}

void give_regimes(Call& call, const Regimes& regimes, int periods, int horizon) {
  int* const patterns = call.integer_result({periods, horizon}).begin();
  for (std::ptrdiff_t t = 0; t < regimes.patterns.size(); ++t)
    std::copy(regimes.patterns[t].begin(), regimes.patterns[t].end(), patterns + t * horizon);
  call.integer_result() = static_cast<int>(regimes.status);
  call.integer_result() = regimes.row;
}

// With a phase for each period.
LinearSystem take_slack_system(Call& call, const Tables& tables, Indices blocks, int m) {
  const int n = tables.states;
  const int q = tables.causes() - 1 - n;
  const double* const matrices = call.numbers({tables.blocks(), m + n, 1 + n + q}).data();
  const Span<Variable> shock_covs = transposed_tables(call.numbers({blocks.size(), q, q}));
  const Span<Variable> error_covs = transposed_tables(call.numbers({shock_covs.size(), m, m}));
  const Matrix mean = call.row(n);
  const Matrix cov = call.matrix(n, n);
  const LinearSystem system{allocate<Phase>(shock_covs.size()),
                            {mean, cov, call.matrix(kAnySize, n), {}, false}};
  const Span<Phase> by_block = allocate<Phase>(tables.blocks());
  for (std::ptrdiff_t b = 0; b < by_block.size(); ++b) {
    const Matrix matrix = read_matrix(matrices + b * (m + n) * (1 + n + q), m + n, 1 + n + q);
    by_block[b] = {
        transposed(matrix.col_block(0, 1)), matrix.col_block(1, n), matrix.col_block(1 + n, q), {}, {}};
  }
  for (int t = 0; t < blocks.size(); ++t) {
    Phase& own = system.phases[t] = by_block[blocks[t]];
    own.shock_cov = shock_covs[t];
    own.error_cov = error_covs[t];
  }
  return system;
}

Sample take_outcomes(Call& call, int periods, int series) {
  require(periods > 0, "a sample of the wrong length");
  const Matrix outcomes = call.matrix(periods, series);
  const Span<bool> observed = allocate<bool>(std::ptrdiff_t{periods} * series);
  for (int t = 0; t < periods; ++t) {
    for (int i = 0; i < series; ++i) {
      observed[t * series + i] = !std::isnan(outcomes(t, i));
      if (std::isnan(outcomes(t, i))) outcomes(t, i) = 0;
    }
  }
  return {outcomes, observed, indices_where(periods, [](int) { return true; }), 0, {}, Method::kStepwise};
}

}  // namespace

void run_regimes_along(Call& call) {
  const Piecewise model = take_piecewise(call);
  const Indices blocks = take_blocks(call, model.tables, kAnySize);
  const Matrix initial = call.row(model.tables.states);
  const Matrix shocks = call.matrix(blocks.size(), model.tables.causes() - 1 - initial.cols);
  const bool is_wanted = call.integers({}).entries[0] != 0;
  give_regimes(call, is_wanted ? regimes_along(model, blocks, initial, shocks) : Regimes(), shocks.rows,
               model.horizon());
}

void run_filtered_regimes(Call& call) {
  const Piecewise model = take_piecewise(call);
  const Indices blocks = take_blocks(call, model.tables, kAnySize);
  const Span<Variable> added = take_rows_like(call, model.tables);
  const int m = added[0].cols();
  const SeriesLeads leads = take_leads(call, model.tables, m);
  const LinearSystem slack = take_slack_system(call, model.tables, blocks, m);
  const int periods = slack.phases.size();
  const Sample sample = take_outcomes(call, periods, m);
  const RegimeChoice choice =
      take_regime_choice(call, periods, model.count(), m, slack.phases[0].impact.cols());
  const bool is_wanted = call.integers({}).entries[0] != 0;
  const BoundedSample data(model, added, leads, slack, sample, blocks, choice);
  give_regimes(call, is_wanted ? filtered_regimes(data) : Regimes(), periods, model.horizon());
}

void run_regime_rules(Call& call) {
  const Tables tables = take_tables(call);
  const auto [patterns, blocks, horizon] = take_patterns(call, tables);
  const SeriesLeads leads = take_leads(call, tables, tables.shown());
  const int rows = tables.shown() + tables.states;
  double* const rules = call.result({patterns.size(), rows, tables.causes()}).begin();
  Foresight foresight(tables, horizon, Foresight::kRecent);
  for (std::ptrdiff_t t = 0; t < patterns.size(); ++t) {
    const Scratch scratch;
    const Outlook& outlook = foresight.today(blocks[t], patterns[t]);
    write_matrix(rules + t * rows * tables.causes(),
                 transposed(leads.in_rule(blocks[t], outlook, outlook.rule).value));
  }
}

void run_piecewise_paths(Call& call) {
  const Tables tables = take_tables(call);
  const auto [patterns, blocks, horizon] = take_patterns(call, tables);
  const SeriesLeads leads = take_leads(call, tables, tables.shown());
  const Matrix initial = call.row(tables.states);
  const Matrix shocks = call.matrix(patterns.size(), tables.causes() - 1 - tables.states);
  call.give(piecewise_paths(tables, leads, patterns, blocks, horizon, initial, shocks));
}

}  // namespace jaxdsge
