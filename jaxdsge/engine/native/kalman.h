// The general filter: one period after another, with any matrices and missing cells in each.
#pragma once

#include "filter_problem.h"

namespace jaxdsge {

// NaN only if a forecast covariance is singular.
Filtered filter_stepwise(const FilterProblem& problem);

// The states' covariance after these periods, taken one after another from the start.
Matrix covariance_after(const FilterProblem& problem, Indices periods);

// Conditions the rows of `joint_means`, which are [forecast - outcome; states], on the series. `errors` gets
// each series' error, given those before it.
void update_means(const Conditioning& conditioning, Matrix joint_means, Matrix errors);

// A row for each period: outcomes less forecasts, over their standard deviations; NaN where missing.
Matrix standardised_errors(const FilterProblem& problem);

}  // namespace jaxdsge
