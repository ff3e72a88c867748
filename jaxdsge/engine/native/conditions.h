// When each constraint binds, and then when each relaxes, as `jaxdsge.solvers.regimes.Conditions`.
//
// The watched forms are linear: each condition's gap, and then the operands of its nonlinear steps. A step f
// adds to them multiples of its remainder  f(operands) - f(rest) - f'(rest) (operands - rest).
#pragma once

#include "matrix.h"
#include "reader.h"

namespace jaxdsge {

constexpr int kMostHorizon = 1 << 15;

struct ConditionStep {
  enum Kind { kProduct, kPower, kExp, kLog };

  Kind kind;
  int first;
  int second;  // the first again, if there is only one operand
};

// What is known of a model's constraints before its parameters are.
struct Constraints {
  int count;
  int horizon;
  int forms;
  Indices is_strict;
  Span<ConditionStep> steps;

  int regimes() const { return 1 << count; }
};

Constraints read_constraints(Reader& reader);

class Conditions {
 public:
  Conditions() = default;
  // `remainders` is (form, step), `rest` has the forms at the steady state, and `sizes` those of the
  // conditions' terms.
  Conditions(const Constraints& constraints, const Matrix& remainders, const Matrix& rest,
             const Matrix& sizes);

  const Constraints& constraints() const { return constraints_; }
  bool is_linear() const { return constraints_.steps.empty(); }

  // Turns a period's linear forms into their true values.
  void complete(double* forms) const {
    if (!is_linear()) add_remainders(forms);
  }

  // From complete forms, and as regimes.
  int binding(const double* forms) const { return holding(forms, 0); }
  int relaxing(const double* forms) const { return holding(forms, constraints_.count); }

  static constexpr double kTie = 1e-10;  // of a condition's terms

 private:
  void add_remainders(double* forms) const;

  int holding(const double* forms, int first) const {
    int found = 0;
    for (int i = 0; i < constraints_.count; ++i)
      found |= (forms[first + i] > limits_[first + i] ? 1 : 0) << i;
    return found;
  }

  Constraints constraints_{};
  Matrix remainders_;
  Matrix rest_;
  Matrix limits_;
  Matrix tangents_;  // for each step, its value at rest and its two slopes
};

}  // namespace jaxdsge
