// How doubling in time builds a sample from stretches. `jaxdsge.filters.schedule` makes the plan.
//
// Stretch 0 is the start. Then come the kinds of single period, and then joins of two earlier stretches.
#pragma once

#include "filter_problem.h"

namespace jaxdsge {

struct Join {
  int first;
  int second;
  // For each occurrence of the join, which occurrences of its two parts it is made of.
  Indices lefts;
  Indices rights;
};

struct JoinPlan {
  Span<Indices> singles;  // the periods of each kind
  Span<Join> joins;       // none if there is no plan

  // By stretch.
  Span<Indices> ends;  // for each occurrence, how many periods have passed
  Span<bool> is_from_start;

  // Whether the periods of each kind have the same phase and the same observed series.
  bool fits(const FilterProblem& problem) const;
};

// An empty description is no plan. Any other must join the start and all periods, in order.
JoinPlan read_join_plan(Indices description, int periods, int presample);

}  // namespace jaxdsge
