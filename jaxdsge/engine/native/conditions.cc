#include "conditions.h"

namespace jaxdsge {
namespace {

constexpr int kMostConstraints = 4;
constexpr int kMostForms = 1 << 12;

double value_of_step(ConditionStep::Kind kind, double first, double second) {
  switch (kind) {
    case ConditionStep::kProduct:
      return first * second;
    case ConditionStep::kPower:
      return std::pow(first, second);
    case ConditionStep::kExp:
      return std::exp(first);
    default:
      return std::log(first);
  }
}

// In the first operand. An exponent is a constant.
double slope_of_step(ConditionStep::Kind kind, double first, double second) {
  switch (kind) {
    case ConditionStep::kProduct:
      return second;
    case ConditionStep::kPower:
      return second * std::pow(first, second - 1);
    case ConditionStep::kExp:
      return std::exp(first);
    default:
      return 1 / first;
  }
}

}  // namespace

Constraints read_constraints(Reader& reader) {
  Constraints found{};
  found.count = reader.below(kMostConstraints + 1);
  found.horizon = reader.below(kMostHorizon);
  found.forms = reader.below(kMostForms);
  found.is_strict = reader.list_below(2);
  require(found.count > 0 && found.horizon > 0 && found.is_strict.size() == 2 * found.count &&
              found.forms >= 2 * found.count,
          "broken constraints");
  found.steps = allocate<ConditionStep>(reader.below(found.forms));
  for (ConditionStep& step : found.steps) {
    step.kind = static_cast<ConditionStep::Kind>(reader.below(ConditionStep::kLog + 1));
    step.first = reader.below(found.forms);
    step.second = reader.below(found.forms);
  }
  return found;
}

Conditions::Conditions(const Constraints& constraints, const Matrix& remainders, const Matrix& rest,
                       const Matrix& sizes)
    : constraints_(constraints),
      remainders_(remainders),
      rest_(rest),
      limits_(uninitialised(1, sizes.cols)),
      tangents_(uninitialised(constraints.steps.size(), 3)) {
  for (int i = 0; i < sizes.cols; ++i) {
    limits_[i] = constraints.is_strict[i] != 0 ? kTie * sizes[i] : -kTie * sizes[i] - 1e-300;
  }
  for (int s = 0; s < tangents_.rows; ++s) {
    const auto [kind, first, second] = constraints.steps[s];
    tangents_(s, 0) = value_of_step(kind, rest[first], rest[second]);
    tangents_(s, 1) = slope_of_step(kind, rest[first], rest[second]);
    tangents_(s, 2) = kind == ConditionStep::kProduct ? rest[first] : 0;
  }
}

void Conditions::add_remainders(double* forms) const {
  for (int s = 0; s < tangents_.rows; ++s) {
    const auto [kind, first, second] = constraints_.steps[s];
    const double change =
        tangents_(s, 1) * (forms[first] - rest_[first]) + tangents_(s, 2) * (forms[second] - rest_[second]);
    const double remainder = value_of_step(kind, forms[first], forms[second]) - tangents_(s, 0) - change;
    for (int i = 0; i < constraints_.forms; ++i) forms[i] += remainder * remainders_(i, s);
  }
}

}  // namespace jaxdsge
