// x = law [1; x[lagged](-1); shocks], for a regime that is expected to last or that is known to end.
#pragma once

#include "coefficients.h"

namespace jaxdsge {

struct Motion {
  Status status;
  Variable law{};
  // Row (j - 1) * expected + i is E x[expected[i]](+j), as a function of [1; x[lagged]].
  Variable outlook{};
  // Those of the regime that lasts.
  Matrix units{};  // each variable's typical size
  bool is_stationary = false;
};

// Rounding leaves traces where one variable does not move another. Under a diffuse start, and wherever there
// is a unit root, they are removed, so that a series without that root can be told from one in small units.
Motion lasting_motion(const Layout& layout, const Coefficients& coefficients);

// As `lasting_motion` does. In place, which leaves the derivatives as they are.
void remove_traces(const Matrix& law, const Matrix& units, Indices lagged);

// In a period with these coefficients, when `next` is known to hold in the period after.
Motion motion_before(const Motion& next, const Layout& layout, const Coefficients& coefficients);

}  // namespace jaxdsge
