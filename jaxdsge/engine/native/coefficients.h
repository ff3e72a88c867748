// A model as the engine sees it: where its terms go, and its matrices in each regime.
#pragma once

#include "adjoint.h"
#include "conditions.h"
#include "status.h"

namespace jaxdsge {

enum class StartKind { kStationary, kWide, kDiffuse };

// As `jaxdsge.system.timeline.Phase`.
struct Timing {
  int regime;
  Indices shocks_off;
  Indices foreseen;  // the next periods' regimes, to the first period of the last one announced
};

// As `jaxdsge.system.regime_tables.Blocks`.
struct Blocks {
  Indices regimes;
  Indices ends;
  Indices of_phases;
};

// `jaxdsge.system.engine_layout` writes it.
struct Layout {
  int variables;
  int shocks;
  int series;
  Indices lagged;
  Indices leading;
  Indices expected;  // the variables whose leads the series measure
  int horizon;       // of those leads
  bool has_constants;
  bool has_mean;
  bool has_trends;
  int scales;  // how many dated ones there are
  int regimes;
  StartKind start;
  Indices carried;  // the variables that are states
  Indices needed;   // among those, the ones that the series depend on
  Span<Timing> phases;
  Constraints constraints;  // with a count of zero if there are none
  Blocks blocks;            // under constraints
};

Layout read_layout(Indices description);

// While some constraints bind.
struct RegimeEquations {
  Variable lag;
  Variable now;
  Variable lead;
  Variable shock;
  Variable constant;
};

// As `jaxdsge.system.coefficients.Coefficients`, in the same order.
struct Coefficients {
  Variable lag;
  Variable now;
  Variable lead;
  Variable shock;
  Variable constant;  // a column
  Status steady_status;
  Variable intercept;  // a column
  Variable design;
  Variable shock_design;
  Variable ahead;
  Variable shock_cov;
  Variable error_cov;
  Status covariance_status;
  Variable slopes;
  Variable scale_values;  // the sizes above the decays
  Matrix scale_members;   // (scale, shock or series)
  Matrix usual_scales;
  bool is_finite;  // of all those
  Span<RegimeEquations> alternatives;
  Variable forms;  // that the conditions watch: rows on [1; variables; shocks]
  Conditions conditions;
};

// The matrices lie in `packed` one after another. Unless `gradient` is null, their adjoints go there alike.
Span<Coefficients> unpack_coefficients(const Layout& layout, Span<const double> packed, double* gradient);

// A matrix in the caller's memory, whose adjoint is written to `gradient` on the way back unless that is
// null.
Variable input(const double* values, double* gradient, int rows, int cols);

}  // namespace jaxdsge
