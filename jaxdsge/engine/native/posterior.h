// log p(data | theta(x)) + log p(theta(x)) + log |det d theta / d x|, at a point x of the real line.
// The model's tape gives the coefficients for a filter or, where there is none, the log likelihood itself.
#pragma once

#include "model_likelihood.h"

namespace jaxdsge {

// Its arguments are checked once, however many points it is asked for.
class Posterior {
 public:
  Posterior(Call& call, int parameters);

  // `gradient` is null or holds zeros. The working memory is left as it was.
  Verdict at(const double* point, double* gradient) const;

  // At the parameters themselves, whatever their prior. Nothing in it moves.
  Filterable filterable_at(const double* parameters) const;

  const Layout& layout() const;
  int periods() const { return data_.given.sample.phase.size(); }

 private:
  bool has_filter() const { return includes_[2] != 0; }
  Verdict likelihood_from(Span<double> outputs, double* by_output) const;

  // In the order of the arguments.
  Matrix ranges_;
  Indices includes_;
  Tape prior_tape_;
  GivenModel model_;
  Tape model_tape_;
  GivenData data_;
};

}  // namespace jaxdsge
