// The likelihood by doubling in time, for samples whose periods repeat.
#pragma once

#include "join_plan.h"

namespace jaxdsge {

// The plan must fit the problem.
Filtered filter_by_doubling(const FilterProblem& problem, const JoinPlan& plan);

}  // namespace jaxdsge
