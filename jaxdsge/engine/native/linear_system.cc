#include "linear_system.h"

#include "chandrasekhar.h"
#include "diffuse.h"
#include "kalman.h"
#include "time_doubling.h"

namespace jaxdsge {
namespace {

// A forecast variance this far below the series' initial one is rounding error.
constexpr double kSingularShare = 1e-13;

Matrix standard_deviations(const Matrix& cov) {
  const Matrix found = uninitialised(1, cov.rows);
  for (int i = 0; i < cov.rows; ++i) found[i] = std::sqrt(std::abs(cov(i, i)));
  return found;
}

void set_floors(const FilterPhase& out, const Phase& phase, const Matrix& start_cov) {
  const Scratch scratch;
  const int m = out.floors.cols;
  const Matrix design = phase.loading.value.row_block(0, m);
  const Matrix with_states = product(design, start_cov);
  const Matrix by_state = absolute(design);
  const Matrix by_shock = absolute(phase.impact.value.row_block(0, m));
  const Matrix state_sds = standard_deviations(start_cov);
  const Matrix shock_sds = standard_deviations(phase.shock_cov.value);
  for (int i = 0; i < m; ++i) {
    const double initial =
        dot(with_states.row_block(i, 1), design.row_block(i, 1)) + out.noise_cov.value(i, i);
    const double terms = dot(by_state.row_block(i, 1), state_sds) + dot(by_shock.row_block(i, 1), shock_sds);
    out.floors[i] = kSingularShare * initial + 1e-16 * terms * terms;
    out.gross[i] = terms * terms + phase.error_cov.value(i, i);
  }
}

// They move if anything does, which tells the filters to keep what the way back needs.
Variable offsets_of(const LinearSystem& system, const Sample& sample, bool moves) {
  const int m = sample.outcomes.cols();
  const Variable offsets(uninitialised(sample.phase.size(), system.phases[0].constant.cols()), moves);
  const Span<Phase> phases = system.phases;
  const Indices phase = sample.phase;
  const Variable outcomes = sample.outcomes;
  assign(offsets.value, [=](int t, int j) { return load(&phases[phase[t]].constant.value[j]); });
  add(offsets.value.col_block(0, m), outcomes.value, -1);
  on_the_way_back(offsets, [=] {
    const Matrix by_phase = zeros(phases.size(), offsets.cols());
    add_to_rows(by_phase, phase, offsets.adjoint);
    for (int p = 0; p < phases.size(); ++p) phases[p].constant.receive(by_phase.row_block(p, 1));
    outcomes.receive(offsets.adjoint.col_block(0, m), -1);
  });
  return offsets;
}

struct Prepared {
  FilterProblem problem;
  Revelation revelation;
};

Prepared prepared(const LinearSystem& system, const Sample& sample) {
  const Start& start = system.start;
  const int m = sample.outcomes.cols();
  const int k = start.directions.rows();
  const Span<FilterPhase> phases = allocate<FilterPhase>(system.phases.size());
  const Variable means = stacked({start.mean, start.directions});
  bool moves = sample.outcomes.moves() || start.cov.moves() || means.moves();
  for (int p = 0; p < phases.size(); ++p) {
    const Phase& phase = system.phases[p];
    phases[p] = {phase.loading, phase.noise_cov(), uninitialised(1, m), uninitialised(1, m)};
    moves = moves || phase.constant.moves() || phase.loading.moves() || phases[p].noise_cov.moves();
  }
  FilterProblem problem{m,
                        start.cov.rows(),
                        sample.presample,
                        phases,
                        sample.phase,
                        sample.observed,
                        offsets_of(system, sample, moves),
                        start.cov,
                        means,
                        {}};
  Revelation revelation;
  if (k > 0) {
    // Beside an infinite variance a finite one changes nothing, but it keeps the forecasts regular.
    revelation = revelation_of(problem);
    const Span<bool> is_revealed = allocate<bool>(k);
    for (int j = 0; j < k; ++j) is_revealed[j] = revelation.periods[j] < problem.periods();
    problem.is_revealed = is_revealed;
    const Matrix variances = rescaled(identity(k), revelation.variances, filled(1, k, 1));
    problem.cov = start.cov + sandwich(transposed(start.directions), variances);
  }
  for (int p = 0; p < phases.size(); ++p) set_floors(phases[p], system.phases[p], problem.cov.value);
  return {problem, revelation};
}

// Each filter's cost is its multiplications for a value and gradient, with a like sum for its overheads.
double stepwise_cost(const FilterProblem& problem) {
  const double m = problem.series;
  const double n = problem.states;
  return problem.periods() * (8e3 + (m + n) * (4 * n * n + 2 * m * n + 6 * m * m));
}

double doubling_cost(const FilterProblem& problem, const JoinPlan& plan) {
  const double n = problem.states;
  double cost = problem.periods() * (500 + 20 * n * n);
  cost += plan.singles.size() * 2 * stepwise_cost(problem) / problem.periods();
  for (const Join& join : plan.joins)
    cost += 2e4 + (plan.is_from_start[join.first] ? 12 : 22) * n * n * (n + 6);
  return cost;
}

double chandrasekhar_cost(const FilterProblem& problem) {
  const double size = problem.series + problem.states;
  double rank = 0;
  double cost = 0;
  for (int t = 0; t < problem.periods(); ++t) {
    cost += 3e4 + (4 * size + 14 * rank) * size * (rank + 2);
    if (begins_run(problem, t)) rank += problem.series;
  }
  return cost;
}

bool can_serve(Method method, const FilterProblem& problem, const JoinPlan& plan, const Start& start) {
  if (method == Method::kDoubling) return plan.fits(problem);
  if (method != Method::kChandrasekhar) return true;
  return start.is_stationary && problem.phases.size() == 1 && problem.means.rows() == 1;
}

Method quickest_method(const FilterProblem& problem, const JoinPlan& plan, const Start& start) {
  Method best = Method::kStepwise;
  double least = stepwise_cost(problem);
  if (const double cost = doubling_cost(problem, plan);
      cost < least && can_serve(Method::kDoubling, problem, plan, start)) {
    best = Method::kDoubling;
    least = cost;
  }
  const bool has_many_states = problem.states > 2 * problem.series;
  if (has_many_states && can_serve(Method::kChandrasekhar, problem, plan, start) &&
      chandrasekhar_cost(problem) < least) {
    best = Method::kChandrasekhar;
  }
  return best;
}

Variable by_method(Method method, const Prepared& ready, const JoinPlan& plan, const Start& start) {
  const FilterProblem& problem = ready.problem;
  const Filtered filtered = method == Method::kDoubling        ? filter_by_doubling(problem, plan)
                            : method == Method::kChandrasekhar ? filter_by_chandrasekhar(problem)
                                                               : filter_stepwise(problem);
  if (problem.means.rows() == 1 || std::isnan(filtered.log_density.value[0])) return filtered.log_density;
  return filtered.log_density + integrated_out(filtered, start.metric, ready.revelation, problem);
}

}  // namespace

Variable Phase::noise_cov() const {
  const Variable from_shocks = sandwich(impact, shock_cov);
  const Variable cov = from_shocks.moves() ? from_shocks : Variable(from_shocks.value, error_cov.moves());
  const Variable of_series = cov.block(0, 0, error_cov.rows(), error_cov.cols());
  add(of_series.value, error_cov.value);
  on_the_way_back(error_cov, [of_series, errors = error_cov] { errors.receive(of_series.adjoint); });
  return cov;
}

Variable log_likelihood(const LinearSystem& system, const Sample& sample) {
  const Prepared ready = prepared(system, sample);
  if (sample.method != Method::kQuickest) {
    if (!can_serve(sample.method, ready.problem, sample.plan, system.start)) return filled(1, 1, kNaN);
    return by_method(sample.method, ready, sample.plan, system.start);
  }
  const Method method = quickest_method(ready.problem, sample.plan, system.start);
  const BackwardStep* const steps_before = last_step;
  const StackTop memory_before = stack_top;
  const Variable value = by_method(method, ready, sample.plan, system.start);
  if (method == Method::kStepwise || std::isfinite(value.value[0])) return value;
  last_step = steps_before;
  stack_top = memory_before;
  return by_method(Method::kStepwise, ready, sample.plan, system.start);
}

Matrix standardised_errors(const LinearSystem& system, const Sample& sample) {
  return standardised_errors(prepared(system, sample).problem);
}

}  // namespace jaxdsge
