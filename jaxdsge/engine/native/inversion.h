// The inversion filter (Cuba-Borda, Guerrieri, Iacoviello and Zhong 2019). From known states, the observed
// series determine their partner shocks, which move them by `slopes`, and
//
//     log p(series) = log N(shocks; 0, cov) - log |det slopes|.
#pragma once

#include "linear_system.h"

namespace jaxdsge {

// Of the periods after the presample; NaN if a forecast covariance is singular. `partners` has each series'
// shock. The periods of a phase must all observe the same series.
Variable inversion_log_likelihood(const LinearSystem& system, const Sample& sample, Indices partners);

}  // namespace jaxdsge
