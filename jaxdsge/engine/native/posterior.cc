#include "posterior.h"

#include "interpreter.h"
#include "ranges.h"
#include "reader.h"

namespace jaxdsge {

Posterior::Posterior(Call& call, int parameters)
    : ranges_(call.matrix(2, parameters)),
      includes_(call.integers({3}).entries),
      prior_tape_(take_tape(call)),
      model_(has_filter() ? take_model(call) : GivenModel{}),
      model_tape_(take_tape(call)),
      data_(has_filter() ? take_data(call, model_.layout) : GivenData{}) {
  require(prior_tape_.inputs == parameters && prior_tape_.outputs == 1 && model_tape_.inputs == parameters,
          "the tapes of another model");
  require(has_filter() || model_tape_.outputs == 1, "a likelihood that is not one number");
}

const Layout& Posterior::layout() const {
  require(has_filter(), "a likelihood without a model");
  return model_.layout;
}

Verdict Posterior::likelihood_from(Span<double> outputs, double* by_output) const {
  if (has_filter())
    return likelihood_of(model_, unpack_coefficients(model_.layout, outputs, by_output), data_);
  if (!std::isfinite(outputs[0])) return {-kInfinity, Status::kNotFinite};
  if (by_output != nullptr) *by_output = 1;
  return {outputs[0], Status::kOk};
}

Verdict Posterior::at(const double* point, double* gradient) const {
  constexpr Verdict kNotFinite{-kInfinity, Status::kNotFinite};
  const int count = ranges_.cols;
  const bool has_jacobian = includes_[0] != 0;
  const bool has_prior = includes_[1] != 0;
  const Scratch scratch;
  last_step = nullptr;  // a point that failed has left steps in memory that is now free
  if (!is_finite(read_matrix(point, 1, count))) return kNotFinite;

  const Span<Mapped> mapped = allocate<Mapped>(count);
  const Span<double> parameters = allocate<double>(count);
  double log_jacobian = 0;
  for (int i = 0; i < count; ++i) {
    mapped[i] = to_range(point[i], ranges_(0, i), ranges_(1, i));
    parameters[i] = mapped[i].value;
    if (has_jacobian) log_jacobian += mapped[i].log_slope;
  }
  const Evaluation prior(prior_tape_, parameters.begin());
  double log_prior = 0;
  if (has_prior) prior.write_outputs(&log_prior);
  if (!std::isfinite(log_prior + log_jacobian)) return kNotFinite;

  const Evaluation coefficients(model_tape_, parameters.begin());
  const Span<double> packed = allocate<double>(model_tape_.outputs);
  double* const by_coefficient = gradient != nullptr ? allocate<double>(packed.size(), 0.0).begin() : nullptr;
  coefficients.write_outputs(packed.begin());
  const Verdict likelihood = likelihood_from(packed, by_coefficient);
  if (likelihood.status != Status::kOk) return likelihood;

  if (gradient != nullptr) {
    const double one = 1;
    coefficients.pull_back(by_coefficient, gradient);
    if (has_prior) prior.pull_back(&one, gradient);
    for (int i = 0; i < count; ++i) {
      gradient[i] = gradient[i] * mapped[i].slope + (has_jacobian ? mapped[i].log_slope_derivative : 0);
    }
  }
  return {likelihood.value + log_prior + log_jacobian, Status::kOk};
}

Filterable Posterior::filterable_at(const double* parameters) const {
  if (!is_finite(read_matrix(parameters, 1, ranges_.cols))) return {Status::kNotFinite};
  const Span<double> packed = allocate<double>(model_tape_.outputs);
  Evaluation(model_tape_, parameters).write_outputs(packed.begin());
  return filterable(model_, unpack_coefficients(layout(), packed, nullptr), data_);
}

}  // namespace jaxdsge
