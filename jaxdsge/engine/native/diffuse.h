// The exact diffuse start, by the augmented filter (de Jong 1991): the first state is N(mean, cov) plus
// directions * delta, with a flat prior for delta, which is integrated out after filtering.
#pragma once

#include "filter_problem.h"

namespace jaxdsge {

// A loading on a unit root that is this far below its terms counts as zero.
constexpr double kCancelled = 1e-8;

struct Revelation {
  Indices periods;   // in which each of delta is pinned down; past the sample's end if it never is
  Matrix variances;  // along each direction, as large as the series' own
};

// A cell that loads on the directions still unknown reveals one, which is eliminated from the rest. `effects`
// has a column for each direction, and a row for each of a period's series and states. Gives those revealed.
Indices reveal(const Matrix& effects, Observed observed);

// It reads the problem's loadings, noise, observed cells and start.
Revelation revelation_of(const FilterProblem& problem);

// What the flat prior adds to the log density at delta = 0. `metric` is the inner product that scales it.
Variable integrated_out(const Filtered& filtered, const Variable& metric, const Revelation& revelation,
                        const FilterProblem& problem);

}  // namespace jaxdsge
