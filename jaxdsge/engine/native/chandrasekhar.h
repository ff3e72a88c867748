// The likelihood by Chandrasekhar's recursions, for many more states than series.
#pragma once

#include "filter_problem.h"

namespace jaxdsge {

// There must be one phase, and the start must be its stationary distribution.
Filtered filter_by_chandrasekhar(const FilterProblem& problem);

// Whether another set of series is observed from period t on. That raises the rank of the recursions.
bool begins_run(const FilterProblem& problem, int t);

}  // namespace jaxdsge
