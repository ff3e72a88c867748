// The stable solution of any model by the QZ form (Sims 2002), for the draws that doubling cannot judge.
#pragma once

#include "structural.h"

namespace jaxdsge {

// It leaves the impact matrix's inverse unset.
Policy solve_by_qz(const Structural& system);

}  // namespace jaxdsge
