// Over a stretch of time, the lagged variables before it and the leading ones after it set its other ends:
//
//     last lagged   = forward * lagged before      + response * leading after
//     first leading = expectations * lagged before + backward * leading after
//
// Joining two like stretches doubles the time. Influence that dies out in both directions certifies a unique
// stable solution. The tolerances are those of `jaxdsge.solvers.doubling`, which explains them.
#include "doubling.h"

#include <algorithm>

#include "inverse.h"
#include "qz.h"
#include "stein.h"

namespace jaxdsge {
namespace {

constexpr int kMostDoublings = 40;
constexpr int kMostRefinements = 2;
constexpr double kPolicyTolerance = 1e-11;
constexpr double kFaded = 1e-4;
constexpr double kExploded = 1e24;
constexpr double kNegligibleProduct = 1e-32;
constexpr double kMostProduct = 1e14;
constexpr double kMostCancellation = 1e2;
constexpr int kClearExplosion = 12;
constexpr int kFewDoublings = 8;
constexpr int kMostFeedbackSquarings = 13;
constexpr double kMostInverse = 1e10;
constexpr double kGuessedPersistence = 0.6180339887;
constexpr Status kUndecided = Status::kNotConverged;

// The coefficients of x once E x[leading](+1) is replaced by expectations * x[lagged].
Matrix impact_matrix(const Structural& system, const Matrix& expectations) {
  const Matrix impact = clone(system.now);
  add_to_cols(impact, system.lagged, product(system.lead, expectations));
  return impact;
}

struct Influences {
  Matrix forward;
  Matrix response;
  Matrix expectations;
  Matrix backward;
};

void double_in_place(const Influences& stretch) {
  const Scratch scratch;
  const auto [forward, response, expectations, backward] = stretch;
  const Matrix middle = inverse(plus_product(identity(backward.rows), expectations, response, -1));
  const Matrix from_before = product(product(middle, expectations), forward);
  const Matrix from_after = product(middle, backward);
  const Matrix onward = product(forward, response);
  copy(forward, product(forward, plus_product(forward, response, from_before)));
  add_product(response, onward, from_after);
  add_product(expectations, backward, from_before);
  copy(backward, product(backward, from_after));
}

// The squared norms of the two influences, and what they have been through.
struct Progress {
  double forward;
  double backward;
  double peak;          // of their product
  double cancellation;  // the most by which a step has fallen short of squaring the larger
  int steps;

  double larger() const { return max_or_nan(forward, backward); }

  bool goes_on() const {
    const bool is_unsettled = larger() > kFaded || forward * backward > kNegligibleProduct;
    return is_unsettled && larger() < kExploded && steps < kMostDoublings;
  }

  // A solution is checked against the equations later. A failure cannot be, so it must be sure.
  Status verdict() const {
    const bool is_separated = forward * backward <= std::sqrt(kNegligibleProduct);
    const bool is_sure = is_separated && steps > 0 && peak <= kMostProduct;
    const bool is_genuine = cancellation <= kMostCancellation && steps <= kClearExplosion;
    if (is_separated && larger() <= kFaded) return Status::kOk;
    if (is_sure && backward >= kExploded) return Status::kIndeterminate;
    return is_sure && forward >= kExploded && is_genuine ? Status::kNoStableSolution : kUndecided;
  }
};

// Sets `expectations` to x[leading] as a function of x[lagged](-1).
Progress find_expectations(const Structural& system, const Matrix& expectations) {
  const Scratch scratch;
  // Expectations are measured from a guess, since from zero the first step can be close to singular.
  // Discounting makes a unit root die out.
  const Matrix guess = zeros(expectations.rows, expectations.cols);
  for (int i = 0; i < guess.rows; ++i) {
    for (int j = 0; j < guess.cols; ++j) {
      if (system.leading[i] == system.lagged[j]) guess(i, j) = kGuessedPersistence;
    }
  }
  const Matrix inverted = inverse(impact_matrix(system, clone(guess, kStableModulus)));
  const Matrix past = take_rows(inverted, system.lagged);
  const Matrix future = take_rows(inverted, system.leading);
  const Influences stretch{product(past, system.lag(), -1 / kStableModulus),
                           product(past, system.lead, -kStableModulus),
                           plus_product(clone(guess, -1), future, system.lag(), -1 / kStableModulus),
                           product(future, system.lead, -kStableModulus)};

  Progress progress{squared_norm(stretch.forward), squared_norm(stretch.backward), 0, 0, 0};
  progress.peak = progress.forward * progress.backward;
  while (progress.goes_on()) {
    double_in_place(stretch);
    const double before = progress.larger();
    progress.forward = squared_norm(stretch.forward);
    progress.backward = squared_norm(stretch.backward);
    progress.cancellation = max_or_nan(progress.cancellation, before / std::sqrt(1 + progress.larger()));
    progress.peak = max_or_nan(progress.peak, progress.forward * progress.backward);
    ++progress.steps;
  }
  add(guess, stretch.expectations);
  copy(expectations, clone(guess, kStableModulus));
  return progress;
}

// The policy that follows from the expectations, if it bears them out. Where rounding has left a gap
// between the two, Newton steps close it for a tenth of the cost of QZ.
Policy refined_policy(const Structural& system, const Matrix& expectations, bool is_surely_unique) {
  const int lags = system.lagged.size();
  for (int refinements = 0;; ++refinements) {
    const Matrix inverted = inverse(impact_matrix(system, expectations));
    const Matrix responses = product(inverted, system.forcing, -1);
    const Matrix feedback = product(take_rows(inverted, system.leading), system.lead, -1);
    const Matrix residual = take_rows(responses.col_block(0, lags), system.leading);
    add(residual, expectations, -1);
    const double gap = largest(residual) / max_or_nan(largest(expectations), 1);
    if (gap <= kPolicyTolerance) {
      const bool is_regular = largest(inverted) < kMostInverse && is_finite(responses);
      const bool is_unique = is_surely_unique || powers_fade(feedback, kFaded, kMostFeedbackSquarings);
      return {is_regular && is_unique ? Status::kOk : kUndecided, responses, inverted};
    }
    if (!(gap < 1e-4) || refinements == kMostRefinements) return {kUndecided};
    const Matrix transition = take_rows(responses.col_block(0, lags), system.lagged);
    add(expectations, solve_stein(feedback, transition, residual));
  }
}

}  // namespace

Policy solve_policy(const Structural& system) {
  const Matrix expectations = uninitialised(system.leading.size(), system.lagged.size());
  const Progress progress = find_expectations(system, expectations);
  Policy policy{progress.verdict()};
  if (policy.status == Status::kOk) {
    policy = refined_policy(system, expectations, progress.steps <= kFewDoublings);
  }
  if (policy.status != kUndecided) return policy;
  policy = solve_by_qz(system);
  if (policy.status == Status::kOk) {
    const Matrix found = take_rows(policy.responses.col_block(0, system.lagged.size()), system.leading);
    policy.impact_inverse = inverse(impact_matrix(system, found));
  }
  return policy;
}

// The responses R satisfy forcing + now R + lead R[leading, lags] R[lagged] = 0. Differentiating that leaves
// a Stein equation for the change in expectations, whose adjoint is solved here.
Variable responses_of(const Policy& policy, const Structural& system, const Variable& forcing,
                      const Variable& now, const Variable& lead) {
  const Variable responses(policy.responses, forcing.moves() || now.moves() || lead.moves());
  on_the_way_back(responses, [=] {
    const int lags = system.lagged.size();
    const Matrix states = take_rows(responses.value, system.lagged);
    const Matrix by_state = transposed(states);
    const Matrix feedback = product(policy.impact_inverse, system.lead, -1);
    const Matrix by_expectations =
        solve_stein(transposed(take_rows(feedback, system.leading)), by_state.row_block(0, lags),
                    product(product(tr(feedback), responses.adjoint), by_state));
    add_to_rows(responses.adjoint.col_block(0, lags), system.leading, by_expectations);

    const Matrix by_residual = product(tr(policy.impact_inverse), responses.adjoint, -1);
    const Matrix expectations = take_rows(responses.value.col_block(0, lags), system.leading);
    forcing.receive(by_residual);
    now.receive_product(by_residual, tr(responses.value));
    lead.receive_product(by_residual, tr(product(expectations, states)));
  });
  return responses;
}

}  // namespace jaxdsge
