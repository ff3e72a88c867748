#include "expectations.h"

namespace jaxdsge {
namespace {

// `terms` on [1, states], by what gives the `states`, of which the first row is for 1.
Variable through_states(const Variable& terms, const Variable& states) {
  const Variable constant = stacked({terms.row_block(0, 1), zeros(states.rows() - 1, terms.cols())});
  return plus_times(constant, states, terms.row_block(1, states.cols()));
}

Span<Variable> values_of(Span<const Variable> given) {
  const Span<Variable> found = allocate<Variable>(given.size());
  for (int i = 0; i < given.size(); ++i) found[i] = given[i].value;
  return found;
}

}  // namespace

SeriesLeads::SeriesLeads(const Tables& tables, Span<const Variable> expected, Span<const Variable> weights)
    : tables_(tables),
      expected_(expected),
      series_(weights[0].cols()),
      periods_(weights[0].rows() / std::max(expected[0].cols(), 1)),
      // A weight that is zero may still have a derivative.
      holders_(indices_where(series_, [&](int i) {
        return std::any_of(weights.begin(), weights.end(), [i](const Variable& own) {
          return own.moves() || largest(own.value.col_block(i, 1)) != 0;
        });
      })) {
  if (holders_.empty()) periods_ = 0;
  if (periods_ == 0) return;
  const int n = tables.states;
  weights_ = allocate<Variable>(tables.blocks());
  usual_ = allocate<Variable>(std::ptrdiff_t{tables.blocks()} * (periods_ + 1));
  for (int block = 0; block < tables.blocks(); ++block) {
    weights_[block] = take_cols(weights[block], holders_);
    usual_after(block, periods_) = zeros(1 + n, holders_.size());
    for (int lead = periods_; lead > 0; --lead) {
      const int slack = tables.index(tables.block_after(block, lead), 0);
      const Variable states = tables.by_regime[slack].block(0, tables.shown(), 1 + n, n);
      usual_after(block, lead - 1) = plus_times(through_states(usual_after(block, lead), states),
                                                expected[slack].row_block(0, 1 + n), weights_at(block, lead));
    }
  }
}

SeriesLeads SeriesLeads::without_derivatives() const {
  SeriesLeads found = *this;
  found.expected_ = values_of(expected_);
  found.weights_ = values_of(weights_);
  found.usual_ = values_of(usual_);
  return found;
}

Variable SeriesLeads::weights_at(int block, int lead) const {
  const int count = expected_[0].cols();
  return weights_[block].row_block((lead - 1) * count, count);
}

Variable SeriesLeads::usual(int block) const { return spread_cols(usual_after(block, 0), holders_, series_); }

Variable SeriesLeads::added(int block, const Outlook& today) const {
  const int n = tables_.states;
  int lead = 0;
  for (const Outlook* own = &today; lead < periods_ && !own->is_last(); own = own->later) ++lead;
  const Span<Outlook> outlooks = allocate<Outlook>(lead + 1, today);
  for (int j = 0; j < lead; ++j) outlooks[j + 1] = *outlooks[j].later;
  Variable terms = usual_after(block, lead);
  for (; lead > 0; --lead) {
    const Outlook& own = outlooks[lead];
    const Variable& table = expected_[own.table];
    const Variable variables = plus_times(table.row_block(0, 1 + n), own.news.row_block(0, 1 + n),
                                          table.row_block(own.news.rows(), tables_.leads));
    terms = plus_times(through_states(terms, own.rule.block(0, own.rule.cols() - n, 1 + n, n)), variables,
                       weights_at(block, lead));
  }
  return spread_cols(terms - usual_after(block, 0), holders_, series_);
}

Variable SeriesLeads::in_rule(int block, const Outlook& today, const Variable& rule) const {
  if (periods_ == 0 || today.is_last()) return rule;
  const Variable states = rule.col_block(series_, tables_.states);
  return side_by_side({rule.col_block(0, series_) + through_states(added(block, today), states), states});
}

Matrix SeriesLeads::part(int block, int regime, int lead) const {
  const Matrix table = expected_[tables_.index(tables_.block_after(block, lead), regime)].value;
  return spread_cols(product(table, weights_at(block, lead).value), holders_, series_).value;
}

}  // namespace jaxdsge
