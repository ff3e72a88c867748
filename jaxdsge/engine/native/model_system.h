// From a model's coefficients to the linear system of its series, with a phase for each of the layout's.
#pragma once

#include "coefficients.h"
#include "linear_system.h"

namespace jaxdsge {

// Nothing but the status is set unless that is kOk.
struct ModelSystem {
  Status status;
  LinearSystem system{};
  // Projects on the part of the states that starts at zero for want of a distribution; no data if none does.
  Matrix unit_roots{};
  Variable origin{};      // a column, from which the variables are measured
  Span<Variable> laws{};  // under constraints: of each block that lasts, as in law_of_motion.h
  Matrix units{};         // each variable's typical size
};

ModelSystem solve_model(const Layout& layout, Span<const Coefficients> regimes, double wide_variance);

// Whether a series loads on a unit root that the start leaves without a distribution.
bool lacks_a_start(const ModelSystem& model);

}  // namespace jaxdsge
