// Series that hold expectations, such as a long rate, as in `jaxdsge.solvers.expectations`.
//
// Given the pattern, their expected terms are [1, states] terms. From the last lead back,
//
//     terms(j - 1) = variables(j) weights(j) + [1, states](j) terms(j),
//
// where the variables and states are those of period j's rule, on [1, states] of the period before.
#pragma once

#include "foresight.h"

namespace jaxdsge {

class SeriesLeads {
 public:
  // `expected` has, for each of the `tables`, the variables whose leads the series hold. `weights` are by
  // block: (lead and then variable, series).
  SeriesLeads(const Tables& tables, Span<const Variable> expected, Span<const Variable> weights);

  int periods() const { return periods_; }
  SeriesLeads without_derivatives() const;

  // The terms where nothing binds after today.
  Variable usual(int block) const;

  // What the spells to come add to those. The outlook may be of any tables with the same states.
  Variable added(int block, const Outlook& today) const;

  // A `rule` for series and states, with what is `added`.
  Variable in_rule(int block, const Outlook& today, const Variable& rule) const;

  // The series' part in the period of this lead, from 1 on, by that period's causes and news.
  Matrix part(int block, int regime, int lead) const;

 private:
  Variable weights_at(int block, int lead) const;
  Variable& usual_after(int block, int lead) const { return usual_[block * (periods_ + 1) + lead]; }

  Tables tables_;
  Span<const Variable> expected_;
  int series_;
  int periods_;
  Indices holders_;  // the series that hold any expectation, and that the rest is for
  Span<Variable> weights_;
  Span<Variable> usual_;
};

}  // namespace jaxdsge
