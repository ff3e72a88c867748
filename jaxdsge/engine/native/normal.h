// The standard normal numbers that `jax.random.normal` gives for a key, which is two words.
#pragma once

#include "memory.h"

namespace jaxdsge {

void draw_normals(Span<double> numbers, Indices key);

// It keeps the digits of a tiny probability.
double normal_quantile_of(double probability);

}  // namespace jaxdsge
