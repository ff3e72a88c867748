#include "piecewise_paths.h"

namespace jaxdsge {

Matrix piecewise_paths(const Tables& tables, const SeriesLeads& leads, Span<const Pattern> patterns,
                       Indices blocks, int horizon, const Matrix& initial, const Matrix& shocks) {
  const int m = tables.shown();
  const int n = tables.states;
  const Matrix found = uninitialised(shocks.rows, m + n);
  const int causes = tables.causes();
  const Matrix both = filled(1, causes + tables.leads, 1);  // the causes and the news
  const Matrix known = filled(1, 1 + n, 1);
  // Its rules need show nothing, since the series come from the news.
  Foresight foresight(tables.showing_nothing(), horizon, Foresight::kRecent);
  for (int t = 0; t < found.rows; ++t) {
    const Scratch scratch;
    copy(both.col_block(1, n), t == 0 ? initial : found.block(t - 1, m, 1, n));
    copy(both.col_block(1 + n, shocks.cols), shocks.row_block(t, 1));
    const Outlook& outlook = foresight.today(blocks[t], patterns[t]);
    multiply(both.col_block(causes, tables.leads), Matrix(), both.col_block(0, causes), outlook.news.value);
    multiply(found.row_block(t, 1), Matrix(), both,
             tables.by_regime[outlook.table].value.col_block(0, m + n));
    if (leads.periods() == 0 || outlook.is_last()) continue;
    copy(known.col_block(1, n), found.block(t, m, 1, n));
    add_product(found.block(t, 0, 1, m), known, leads.added(blocks[t], outlook).value);
  }
  return found;
}

}  // namespace jaxdsge
