// The groups of arguments that several routines take.
#pragma once

#include "bound_data.h"
#include "call.h"
#include "tape.h"

namespace jaxdsge {

Tape take_tape(Call& call);

// A sample whose outcomes do not move yet. Rows of y past the sample's length only fill its array.
struct GivenSample {
  Sample sample;
  Shaped<const double> y;

  // Has the gradient in y written to the call's next result, if there is one.
  void differentiate_outcomes(Call& call);
};

// Each period's phase must be below `phases`.
GivenSample take_sample(Call& call, int series, int phases);

RegimeChoice take_regime_choice(Call& call, int periods, int constraints, int series, int shocks);

}  // namespace jaxdsge
