// A model with constraints run forward, given the pattern that agents expect in each period:
//
//     [series, states] = [1, states(-1), shocks] rule(pattern) + what the spells to come add to expectations.
#pragma once

#include "expectations.h"

namespace jaxdsge {

// A row for each period, with the series that the `tables` show and then the states.
Matrix piecewise_paths(const Tables& tables, const SeriesLeads& leads, Span<const Pattern> patterns,
                       Indices blocks, int horizon, const Matrix& initial, const Matrix& shocks);

}  // namespace jaxdsge
