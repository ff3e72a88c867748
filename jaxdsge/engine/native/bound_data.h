// What the data say of a constraint that holds an observed series at a constant, its bound. A series at its
// bound or beyond says that the constraint binds; one clear of it, that it does not.
//
// A series that holds expectations has a part in each period that it covers. It is held if all its parts are.
#pragma once

#include "expectations.h"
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
  // Under inversion, a series that is not `observed` takes its shock with it. All shocks meet conditions.
  Variable active(const Variable& shock_cov, Observed observed, int t) const;
};

// A model with constraints, and its data.
class BoundedSample {
 public:
  // `added` is what each table adds to the series of the `slack` system, whose phases within a block differ
  // in their covariances alone.
  BoundedSample(const Piecewise& piecewise, Span<const Variable> added, const SeriesLeads& series_leads,
                const LinearSystem& slack_system, const Sample& data, Indices by_period,
                const RegimeChoice& regime_choice);

  int periods() const { return sample.phase.size(); }
  int series() const { return sample.outcomes.cols(); }
  const Phase& phase_at(int t) const { return slack.phases[sample.phase[t]]; }

  // Whether the pattern holds a series at a constant, and that is seen without error.
  bool is_pinned(int t, Pattern pattern, int i) const;

  // Sets which series tell anything under this pattern.
  void mark_informative(Span<bool> out, int t, Pattern pattern) const;

  // What a row says of the constraints.
  struct Told {
    Span<KnownRegime> known;
    Span<bool> is_loose;  // by series: clear of its bound in some period that it covers, and none knows which
  };

  // With the row of a value that does not square with a bound.
  struct Reading {
    Span<Told> rows;
    Status status;
    int row;
  };
  Reading read_bounds() const;

  const Piecewise& model;
  const SeriesLeads& leads;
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
    double side;      // 1 for a ceiling, -1 for a floor
    double tie;       // the clearance that is rounding
    Indices covered;  // the periods of the series' parts
  };

  Bound bound_of(int block, int constraint, int i) const;
  void find_held_parts(int block);
  bool& moves(int block, int regime, int period, int i) const {
    return moves_[((block * regimes_ + regime) * reach_ + period) * series() + i];
  }
  // While the regime lasts.
  bool is_held(int block, int regime, int i) const;

  int regimes_;
  int reach_;            // today and the leads
  Span<Matrix> totals_;  // by table, the sum of each series' parts
  Matrix responses_;     // (block, series): the largest of any part, where nothing binds
  Span<bool> moves_;     // whether a part is not held
};

}  // namespace jaxdsge
