// A model with constraints, as `jaxdsge.system.regime_tables` and `jaxdsge.filters.piecewise` have it. Given
// the regimes that the filter finds, it is a linear system whose matrices change from period to period.
#pragma once

#include "bound_data.h"
#include "model_system.h"

namespace jaxdsge {

// Turns the system in which nothing binds into the one that the data went through, and takes from the sample
// the cells that a binding constraint pins. Derivatives hold the regimes fixed. `phase` has the layout's
// phase of each period.
Status apply_constraints(LinearSystem& system, Sample& sample, const ModelSystem& solved,
                         const Layout& layout, Span<const Coefficients> regimes, Indices phase,
                         const RegimeChoice& choice);

}  // namespace jaxdsge
