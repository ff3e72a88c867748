// What every filter takes and gives. With series y and states s, and noise of the phase's covariance,
//
//     [y - outcome; s] = offset + loading s(-1) + noise.
//
// The first state is normal. Under a diffuse start its mean is linear in [1; delta], for an unknown delta.
#pragma once

#include "adjoint.h"

namespace jaxdsge {

constexpr double kLogTwoPi = 1.8378770664093453;

struct FilterPhase {
  Variable loading;
  Variable noise_cov;
  Matrix floors;  // for each series, a forecast variance that is zero but for rounding
  Matrix gross;   // and the variance of its terms, before they offset each other
};

struct FilterProblem {
  int series;
  int states;
  int presample;
  Span<const FilterPhase> phases;
  Indices phase;  // of each period
  Observed observed;
  Variable offsets;  // a row for each period
  Variable cov;
  Variable means;        // a row for each of [1; delta]
  Observed is_revealed;  // for each of delta, whether the data ever pin it down

  int periods() const { return phase.size(); }
  const FilterPhase& at(int t) const { return phases[phase[t]]; }
  Observed observed_at(int t) const { return observed.part(std::ptrdiff_t{t} * series, series); }

  bool observes_alike(int t, int other) const {
    bool is_same = true;
    for (int i = 0; i < series; ++i) is_same &= observed_at(t)[i] == observed_at(other)[i];
    return is_same;
  }

  // The observed cells after the presample.
  int counted_cells() const {
    int count = 0;
    for (int i = presample * series; i < observed.size(); ++i) count += observed[i] ? 1 : 0;
    return count;
  }
};

struct Filtered {
  // Of the periods after the presample, at delta = 0. NaN if the filter cannot vouch for it.
  Variable log_density;
  // The sums of squared standardised forecast errors, as quadratic forms in [1; delta].
  Variable presample_squares{};
  Variable all_squares{};
};

// Past this, a fast filter may be off by more than 3e-8 of the value, and gives way to the general one.
constexpr double kMostAmplification = 1e7;

}  // namespace jaxdsge
