// From a model's coefficients and its data to the log likelihood. Every fallback is inside.
#pragma once

#include "arguments.h"
#include "model_sample.h"

namespace jaxdsge {

struct GivenModel {
  Layout layout;
  double wide_variance;
  double first_row;
  bool is_demeaned;
};

GivenModel take_model(Call& call);

struct GivenData {
  Kinds kinds;
  Shaped<const double> random_scales;
  GivenSample given;
  RegimeChoice choice{};
};

GivenData take_data(Call& call, const Layout& layout);

// Nothing but the status is set unless that is kOk.
struct Filterable {
  Status status;
  LinearSystem system{};
  Sample sample{};
};

Filterable filterable(const GivenModel& model, Span<const Coefficients> regimes, const GivenData& data);

struct Verdict {
  double value;  // -infinity on failure, when no gradient is written
  Status status;
};

Verdict likelihood_of(const GivenModel& model, Span<const Coefficients> regimes, const GivenData& data);

}  // namespace jaxdsge
