#include "join_plan.h"

#include "reader.h"

namespace jaxdsge {

bool JoinPlan::fits(const FilterProblem& problem) const {
  for (const Indices periods : singles) {
    for (const int t : periods) {
      if (problem.phase[t] != problem.phase[periods[0]] || !problem.observes_alike(t, periods[0]))
        return false;
    }
  }
  return !joins.empty();
}

JoinPlan read_join_plan(Indices description, int periods, int presample) {
  if (description.empty()) return {};
  Reader reader(description);
  const int singles = reader.records();
  const int joins = reader.records();
  const int stretches = 1 + singles + joins;
  const JoinPlan plan{allocate<Indices>(singles), allocate<Join>(joins), allocate<Indices>(stretches),
                      allocate<bool>(stretches, false)};
  const Span<int> lengths = allocate<int>(stretches, 1);
  lengths[0] = 0;
  plan.ends[0] = allocate<int>(1, 0);
  plan.is_from_start[0] = true;

  int index = 1;
  for (Indices& own : plan.singles) {
    own = reader.list_below(periods);
    require(!own.empty(), "a kind of period that never occurs");
    const Span<int> ends = allocate<int>(own.size());
    for (int i = 0; i < own.size(); ++i) ends[i] = own[i] + 1;
    plan.ends[index++] = ends;
  }
  bool ends_presample = presample == 0;
  for (auto& [first, second, lefts, rights] : plan.joins) {
    first = reader.below(index);
    second = reader.below(index);
    lefts = reader.list_below(plan.ends[first].size());
    rights = reader.list_below(plan.ends[second].size());
    require(!lefts.empty() && lefts.size() == rights.size() && !plan.is_from_start[second], "a broken join");
    const Span<int> ends = allocate<int>(lefts.size());
    for (int i = 0; i < ends.size(); ++i) {
      ends[i] = plan.ends[second][rights[i]];
      require(ends[i] - lengths[second] == plan.ends[first][lefts[i]],
              "a join of stretches that do not meet");
    }
    lengths[index] = lengths[first] + lengths[second];
    plan.is_from_start[index] = plan.is_from_start[first];
    ends_presample = ends_presample || (plan.is_from_start[index] && ends[0] == presample);
    plan.ends[index++] = ends;
  }
  const bool is_whole = plan.is_from_start[stretches - 1] && lengths[stretches - 1] == periods;
  require(is_whole && ends_presample && reader.is_finished(), "the plan of another sample");
  return plan;
}

}  // namespace jaxdsge
