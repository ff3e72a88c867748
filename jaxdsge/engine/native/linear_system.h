// The likelihood of a linear system, by whichever filter is quickest. In each phase
//
//     [series; states] = constant' + loading states(-1) + impact shocks + [errors; 0].
#pragma once

#include "join_plan.h"

namespace jaxdsge {

struct Phase {
  Variable constant;  // a row
  Variable loading;
  Variable impact;
  Variable shock_cov;
  Variable error_cov;

  // Of series and states, given the previous states.
  Variable noise_cov() const;
};

// States ~ N(mean, cov), and flat along the rows of `directions`, of which there may be none.
struct Start {
  Variable mean;
  Variable cov;
  Variable directions;
  Variable metric;
  bool is_stationary;  // whether the covariance is the first phase's own
};

struct LinearSystem {
  Span<Phase> phases;
  Start start;
};

enum class Method { kQuickest, kStepwise, kDoubling, kChandrasekhar };

struct Sample {
  Variable outcomes;  // a row for each period, with zeros where they are missing
  Observed observed;
  Indices phase;
  int presample;
  JoinPlan plan;
  // A fast filter that is asked for by name gives NaN where the general one would have taken over.
  Method method;
};

// Of the periods after the presample; NaN if a forecast covariance is singular.
Variable log_likelihood(const LinearSystem& system, const Sample& sample);

// As in kalman.h, for a start that is not diffuse.
Matrix standardised_errors(const LinearSystem& system, const Sample& sample);

}  // namespace jaxdsge
