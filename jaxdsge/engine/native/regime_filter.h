// Which regimes agents expected in each period of the data.
//
// The piecewise Kalman filter (Giovannini, Pfeiffer and Ratto 2021) updates under a guess, and asks whether
// the shocks and states that it then finds lead agents to that guess. Inversion does the same from known
// states. The guesses and the verdicts are those of `jaxdsge.filters.regime_filter`.
#pragma once

#include "bound_data.h"

namespace jaxdsge {

// It takes no part in derivatives.
Regimes filtered_regimes(const BoundedSample& data);

}  // namespace jaxdsge
