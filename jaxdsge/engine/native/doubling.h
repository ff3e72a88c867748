// The stable solution of an equilibrated model, by structure-preserving doubling with QZ behind it.
#pragma once

#include "adjoint.h"
#include "structural.h"

namespace jaxdsge {

Policy solve_policy(const Structural& system);

// The policy's responses as a function of the system's three matrices.
Variable responses_of(const Policy& policy, const Structural& system, const Variable& forcing,
                      const Variable& now, const Variable& lead);

}  // namespace jaxdsge
