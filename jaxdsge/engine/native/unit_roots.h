// The part of a state that carries the unit roots of its transition matrix.
#pragma once

#include "adjoint.h"

namespace jaxdsge {

// The projector on the invariant subspace of the unit roots, along that of the stable roots.
Matrix spectral_projector(const Matrix& transition);

// The same, without rounding error. `units` are the states' typical sizes, by which that is told.
Variable unit_root_projector(const Variable& transition, const Matrix& units);

// Columns of a projector that are a basis of its range, in order.
Indices basis_of(const Matrix& projector);

// The s(-1) that puts s = constant + transition s(-1) at its mean, or at zero along roots of 1.
Variable rest_point(const Variable& transition, const Variable& constant, const Matrix& units,
                    bool is_stationary);

}  // namespace jaxdsge
