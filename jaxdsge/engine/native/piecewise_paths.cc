#include "piecewise_paths.h"

namespace jaxdsge {
namespace {

// How far the variables are expected to lie, lead after lead, from where they would if nothing bound after
// today. The outlook has this many periods after today.
Matrix expected_gaps(const SeriesLeads& leads, int block, const Outlook& today, int length,
                     const Matrix& states) {
  const Tables& tables = leads.tables;
  const int count = tables.shown();
  const int n = tables.states;
  const Matrix found = uninitialised(1, leads.weights[block].rows);
  const Matrix before = filled(1, 1 + n, 1);
  const Matrix gap = zeros(1, count + n);
  copy(before.col_block(1, n), states);
  const Outlook* outlook = today.later;
  for (int lead = 0; lead * count < found.cols; ++lead) {
    const Scratch scratch;
    const Matrix slack =
        tables.of(tables.block_after(block, lead + 1), 0).value.block(0, 0, 1 + n, count + n);
    const Matrix carried = product(gap.col_block(count, n), slack.row_block(1, n));
    if (lead < length) {
      const Matrix bound = product(before, outlook->rule.value.row_block(0, 1 + n));
      add(carried, plus_product(bound, before, slack, -1));
      copy(before.col_block(1, n), bound.col_block(count, n));
      outlook = outlook->later;
    }
    copy(gap, carried);
    copy(found.col_block(lead * count, count), gap.col_block(0, count));
  }
  return found;
}

}  // namespace

Matrix piecewise_paths(const Tables& tables, const SeriesLeads& leads, Span<const Pattern> patterns,
                       Indices blocks, int horizon, const Matrix& initial, const Matrix& shocks) {
  const int m = tables.shown();
  const int n = tables.states;
  const Matrix found = uninitialised(shocks.rows, m + n);
  const int causes = tables.causes();
  const Matrix both = filled(1, causes + tables.leads, 1);  // the causes and the news
  Foresight foresight(leads.tables, horizon, Foresight::kRecent);
  for (int t = 0; t < found.rows; ++t) {
    const Scratch scratch;
    copy(both.col_block(1, n), t == 0 ? initial : found.block(t - 1, m, 1, n));
    copy(both.col_block(1 + n, shocks.cols), shocks.row_block(t, 1));
    const Outlook& outlook = foresight.today(blocks[t], patterns[t]);
    multiply(both.col_block(causes, tables.leads), Matrix(), both.col_block(0, causes), outlook.news.value);
    multiply(found.row_block(t, 1), Matrix(), both,
             tables.by_regime[outlook.table].value.col_block(0, m + n));
    const Matrix& weights = leads.weights[blocks[t]];
    if (patterns[t].size() <= 1 || weights.rows == 0) continue;
    const Matrix gaps =
        expected_gaps(leads, blocks[t], outlook, patterns[t].size() - 1, found.block(t, m, 1, n));
    add_product(found.block(t, 0, 1, m), gaps, weights);
  }
  return found;
}

}  // namespace jaxdsge
