#include "law_of_motion.h"

#include <algorithm>

#include "doubling.h"
#include "scaling.h"
#include "stein.h"

namespace jaxdsge {
namespace {

constexpr double kTrace = 1e-12;  // of a response, relative to the largest response to the same cause

// The equations' coefficients in x / units.
struct Equations {
  Variable lag;
  Variable now;
  Variable lead;
  Variable shock;
  Variable constant;
  Matrix units;
};

// For each equation and variable, its largest coefficient at any date.
Matrix magnitudes_of(const Equations& equations, const Layout& layout) {
  const Matrix found = absolute(equations.now.value);
  const auto include = [&](const Matrix& matrix, Indices columns) {
    for (int i = 0; i < matrix.rows; ++i) {
      for (int j = 0; j < matrix.cols; ++j)
        found(i, columns[j]) = std::max(found(i, columns[j]), std::abs(matrix(i, j)));
    }
  };
  include(equations.lag.value, layout.lagged);
  include(equations.lead.value, layout.leading);
  return found;
}

Matrix largest_by_row(const Matrix& matrix) {
  const Matrix found = uninitialised(1, matrix.rows);
  for (int i = 0; i < matrix.rows; ++i) found[i] = largest(matrix.row_block(i, 1));
  return found;
}

Equations equilibrated(const Coefficients& own, const Layout& layout) {
  const Equations given{own.lag, own.now, own.lead, own.shock, own.constant, filled(1, layout.variables, 1)};
  const Matrix magnitudes = magnitudes_of(given, layout);
  if (is_ordinary(magnitudes)) return given;
  const auto [rows, units] = equilibrate(magnitudes, largest_by_row(own.shock.value));
  return {rescaled(own.lag, rows, take_cols(units, layout.lagged)),
          rescaled(own.now, rows, units),
          rescaled(own.lead, rows, take_cols(units, layout.leading)),
          rescaled(own.shock, rows, filled(1, layout.shocks, 1)),
          rescaled(own.constant, rows, filled(1, 1, 1)),
          units};
}

// The constant, and the part of it that is expected, act like two more groups of shocks.
Motion solved(const Equations& equations, const Layout& layout) {
  const int causes = layout.lagged.size() + layout.shocks;
  const int leads = layout.leading.size();
  const Variable forcing =
      layout.has_constants
          ? side_by_side({equations.lag, equations.shock, equations.constant, equations.lead})
          : side_by_side({equations.lag, equations.shock});
  const Structural system{forcing.value, equations.now.value, equations.lead.value, layout.lagged,
                          layout.leading};
  const Policy policy = solve_policy(system);
  if (policy.status != Status::kOk) return {policy.status};
  const Variable responses = responses_of(policy, system, forcing, equations.now, equations.lead);
  Variable constant = equations.constant;
  if (layout.has_constants) {
    const Variable direct = responses.col_block(causes, 1);
    const Variable feedback = responses.col_block(causes + 1, leads);
    const Variable multiplier = inverse(identity(leads) - take_rows(feedback, layout.leading));
    constant = plus_times(direct, feedback, multiplier * take_rows(direct, layout.leading));
    if (!is_finite(constant.value)) return {Status::kNotFinite};
  }
  const Matrix by_cause = filled(1, 1 + causes, 1);
  copy(by_cause.col_block(1, layout.lagged.size()), reciprocals(take_cols(equations.units, layout.lagged)));
  const Variable law = side_by_side({constant, responses.col_block(0, causes)});
  return {Status::kOk, rescaled(law, equations.units, by_cause)};
}

// The expected x, and then the expected [1; x[lagged]], from [1; x[lagged](-1)].
Variable without_shocks(const Variable& law, const Layout& layout) {
  return law.col_block(0, 1 + layout.lagged.size());
}

Variable one_period_on(const Variable& law, const Layout& layout) {
  const Matrix one = zeros(1, 1 + layout.lagged.size());
  one[0] = 1;
  return stacked({one, take_rows(without_shocks(law, layout), layout.lagged)});
}

// Each pass doubles the horizon.
Variable lasting_outlook(const Variable& law, const Layout& layout) {
  const int wanted = layout.horizon * layout.expected.size();
  Variable rows = take_rows(without_shocks(law, layout), layout.expected);
  if (rows.rows() >= wanted) return rows.row_block(0, wanted);
  for (Variable power = one_period_on(law, layout);; power = power * power) {
    rows = stacked({rows, rows.row_block(0, std::min(rows.rows(), wanted - rows.rows())) * power});
    if (rows.rows() == wanted) return rows;
  }
}

}  // namespace

void remove_traces(const Matrix& law, const Matrix& units, Indices lagged) {
  for (int j = 1; j < law.cols; ++j) {
    double most = j <= lagged.size() ? 1 / units[lagged[j - 1]] : 0;
    for (int i = 0; i < law.rows; ++i) most = std::max(most, std::abs(law(i, j)) / units[i]);
    for (int i = 0; i < law.rows; ++i) {
      if (std::abs(law(i, j)) <= kTrace * units[i] * most) law(i, j) = 0;
    }
  }
}

Motion lasting_motion(const Layout& layout, const Coefficients& coefficients) {
  if (coefficients.steady_status != Status::kOk) return {coefficients.steady_status};
  if (!coefficients.is_finite) return {first_failure(coefficients.covariance_status, Status::kNotFinite)};
  const Equations equations = equilibrated(coefficients, layout);
  Motion motion = solved(equations, layout);
  motion.status = first_failure(motion.status, coefficients.covariance_status);
  if (motion.status != Status::kOk) return motion;

  const bool is_diffuse = layout.start == StartKind::kDiffuse;
  motion.units = equations.units;
  if (is_diffuse) {
    // Ordinary equations are solved as they come, but only balanced units tell a trace from a weak link.
    const Scaling balanced =
        equilibrate(magnitudes_of(equations, layout), largest_by_row(equations.shock.value));
    motion.units = rescaled(equations.units, filled(1, 1, 1), balanced.cols);
  }
  const Matrix transition = motion.law.value.col_block(1, layout.lagged.size());
  motion.is_stationary = is_stationary(take_rows(transition, layout.lagged));
  if (is_diffuse || !motion.is_stationary) remove_traces(motion.law.value, motion.units, layout.lagged);
  motion.outlook = lasting_outlook(motion.law, layout);
  return motion;
}

// With E x[leading](+1) = next.law [1; x[lagged]], the equations give x directly.
Motion motion_before(const Motion& next, const Layout& layout, const Coefficients& coefficients) {
  Status status = first_failure(next.status, coefficients.steady_status);
  status = first_failure(status, coefficients.covariance_status);
  if (status != Status::kOk || !coefficients.is_finite) return {first_failure(status, Status::kNotFinite)};
  const int n = layout.variables;
  const Variable through_leads =
      coefficients.lead * take_rows(without_shocks(next.law, layout), layout.leading);
  const Variable impact =
      coefficients.now + spread_cols(through_leads.col_block(1, layout.lagged.size()), layout.lagged, n);
  const Variable forcing = side_by_side(
      {coefficients.constant + through_leads.col_block(0, 1), coefficients.lag, coefficients.shock});
  const Matrix weights = reciprocals(largest_by_row(impact.value));
  const Variable law = inverse(rescaled(impact, weights, filled(1, n, 1))) *
                       rescaled(forcing, weights, filled(1, forcing.cols(), -1));
  const bool finite = is_finite(law.value);
  if (layout.start == StartKind::kDiffuse || !next.is_stationary)
    remove_traces(law.value, next.units, layout.lagged);
  const Variable outlook = stacked({take_rows(without_shocks(next.law, layout), layout.expected),
                                    next.outlook * one_period_on(next.law, layout)});
  return {finite ? Status::kOk : Status::kNotFinite, law, outlook.row_block(0, next.outlook.rows()),
          next.units, next.is_stationary};
}

}  // namespace jaxdsge
