// The searches for a root of `jaxdsge.model.search` and `jaxdsge.model.roots`, whose tolerances these share.
#pragma once

#include <functional>
#include <valarray>
#include <vector>

#include "matrix.h"

namespace jaxdsge {

using Numbers = std::valarray<double>;

struct JacobianEntry {
  std::size_t equation;
  std::size_t unknown;
  double slope;
  double gross;  // its absolute value before anything cancels in it
};

// Equations at the point `x`.
struct Linearisation {
  Numbers x;
  Numbers residuals;
  std::vector<JacobianEntry> entries;
  Numbers other_terms;  // the size of what the slopes do not show, such as constants

  Numbers gross_times(const Numbers& sizes) const;
  // The size of each equation's terms.
  Numbers terms() const { return other_terms + gross_times(std::abs(x)); }
  bool holds(double tolerance) const;
  bool is_finite() const;
};

using Linearise = std::function<Linearisation(const Numbers&)>;

enum class Approach {
  kDescent,
  kNewton,  // plain Newton steps come first
  kInLogs,  // only Newton steps, in the logs of the positive unknowns
};

struct SearchStart {
  Numbers x;
  Numbers sizes;  // the unknowns' orders of magnitude, or 0 where the equations must tell
  Approach approach;
};

struct Found {
  Numbers x;  // the best point reached
  bool is_root;
};

Found search_root(const Linearise& linearise, const SearchStart& start, double max_step);

// For one unknown, whose search began at `guess`. NaN unless it ends at a root.
double search_scalar_root(const Linearise& linearise, double start, double guess, double max_step);

// At a root: how it moves against the residuals. It stays put along the directions that a unit root leaves
// open.
Matrix inverse_jacobian(const Linearisation& root);

}  // namespace jaxdsge
