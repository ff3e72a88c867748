// A solved model over the periods of its data: scales that change over time, and trends.
#pragma once

#include "model_system.h"

namespace jaxdsge {

// As `jaxdsge.system.scaling.Kinds`. If there are kinds, a period's phase in the sample is its kind.
struct Kinds {
  Indices phase;
  Indices elapsed;         // (kind, scale): periods over which it has decayed; -1 where it does not apply
  Variable random_scales;  // (kind, shock), or no rows
};

// With a phase for each of the first `count` kinds.
LinearSystem by_kind(const LinearSystem& system, const Kinds& kinds, int count, const Layout& layout,
                     Span<const Coefficients> regimes);

// A row for each period, which has that regime. Time counts the rows of the data's file, of which the first
// period is `first_row`. Data that have lost their mean have lost that of the trend too.
Variable trend_over(Indices regime, Span<const Coefficients> regimes, double first_row, bool is_demeaned);

}  // namespace jaxdsge
