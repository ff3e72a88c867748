// What the data say of a constraint that holds an observed series at a constant, its bound. A series at its
// bound or beyond says that the constraint binds; one clear of it, that it does not.
#pragma once

#include "linear_system.h"
#include "regime_search.h"

namespace jaxdsge {

// As `jaxdsge.filters.regime_filter.RegimeFilter`.
struct RegimeChoice {
  int sampled;  // the rows that are data; conditions follow
  bool opens_slack;
  bool starts_slack;
  Indices durations;  // (time, constraint), which settle the regimes; or none
  Indices partners;   // each series' shock, which ask for inversion; or none
  Matrix rounding;    // of each series

  bool inverts() const { return !partners.empty(); }
  // Under inversion, a series that is not `observed` takes its shock with it.
  Variable active(const Variable& shock_cov, Observed observed) const;
};

// A model with constraints, and its data.
class BoundedSample {
 public:
  // `added` is what each table adds to the series of the `slack` system, whose phases within a block differ
  // in their covariances alone.
  BoundedSample(const Piecewise& piecewise, Span<const Variable> added, const LinearSystem& slack_system,
                const Sample& data, Indices by_period, const RegimeChoice& regime_choice);

  int periods() const { return sample.phase.size(); }
  int series() const { return sample.outcomes.cols(); }
  const Phase& phase_at(int t) const { return slack.phases[sample.phase[t]]; }

  // Whether the regime holds a series at a constant, and that is seen without error.
  bool is_pinned(int t, int regime, int i) const {
    return is_held(blocks[t], regime, i) && phase_at(t).error_cov.value(i, i) == 0;
  }

  // Sets which series tell anything in this regime.
  void mark_informative(Span<bool> out, int t, int regime) const;

  // The constraints' states by period; and the row of a value that does not square with a bound.
  struct Reading {
    Span<KnownToday> known;
    Status status;
    int row;
  };
  Reading read_bounds() const;

  const Piecewise& model;
  const LinearSystem& slack;
  const Sample& sample;
  Indices blocks;  // by period
  const RegimeChoice& choice;
  Indices last_periods;  // by block; that of the sample for one that is only expected
  Tables tables;         // which show the series

 private:
  // Where a constraint holds a series.
  struct Bound {
    double level;
    double side;  // 1 for a ceiling, -1 for a floor
    double tie;   // the clearance that is rounding
  };

  Bound bound_of(int block, int constraint, int i) const;
  double response(int block, int regime, int i) const;
  bool is_held(int block, int regime, int i) const {
    return is_held_[(block * regimes_ + regime) * series() + i];
  }

  int regimes_;
  Span<bool> is_held_;
};

}  // namespace jaxdsge
