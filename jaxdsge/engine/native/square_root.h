// A with A A' = cov, which may be singular.
#pragma once

#include "matrix.h"

namespace jaxdsge {

// Gives A'. What is left of a variance counts as none if it is under this `share` of the whole.
Matrix transposed_root(Matrix cov, bool pivots, double share);

}  // namespace jaxdsge
