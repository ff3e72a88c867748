// A linear model in lead-and-lag form, and its solution.
#pragma once

#include "matrix.h"
#include "status.h"

namespace jaxdsge {

constexpr double kStableModulus = 1 + 1e-6;  // so that a unit root solves

// forcing [x[lagged](-1); shocks] + now x + lead E x[leading](+1) = 0
struct Structural {
  Matrix forcing;
  Matrix now;
  Matrix lead;
  Indices lagged;
  Indices leading;

  int size() const { return now.rows; }
  Matrix lag() const { return forcing.col_block(0, lagged.size()); }
  Matrix shock() const { return forcing.col_block(lagged.size(), forcing.cols - lagged.size()); }
};

// x = responses [x[lagged](-1); shocks]. The matrices are set only if the status is kOk.
struct Policy {
  Status status;
  Matrix responses{};
  Matrix impact_inverse{};  // of the coefficients of x, once expectations follow from it
};

}  // namespace jaxdsge
