// What can be called from Python. Each routine's comment gives its arguments -> its results.
#pragma once

#include "call.h"

namespace jaxdsge {

// square -> its inverse, log |det|
void run_inverse(Call& call);
// cov -> the lower triangular W with W cov W' = I, each variable's variance given those before it
void run_whitening(Call& call);
// left, right, constant -> X = left X right + constant
void run_stein(Call& call);
// transition -> 1 or 0
void run_is_stationary(Call& call);
// magnitudes, forcing, whether to scale an ordinary matrix too -> factors for rows, for columns
void run_equilibrate(Call& call);
// lagged, leading, forcing, now, lead -> responses, the impact matrix's inverse, status
void run_policy(Call& call);
// transition -> the projector on its unit roots
void run_projector(Call& call);

// A tape is two arguments: its description and its constants.
// tape, inputs -> outputs
void run_tape(Call& call);
// tape, inputs, their changes -> the outputs' changes
void run_tape_forward(Call& call);
// tape, inputs, the outputs' adjoints -> the inputs' adjoints
void run_tape_backward(Call& call);

// A sample is four arguments: [length, presample, method], a plan of joins, the phases, and y.
// whether the start is stationary, matrix, shock_cov, error_cov, mean, cov, directions, metric, sample
//     -> log likelihood, status, and optionally its gradient in each argument that holds floats
void run_filter(Call& call);

// A model is three arguments: its layout, [wide variance, first row, whether the data are demeaned], and the
// packed coefficients. Kinds are three more: their phases, the elapsed periods, and the random scales.
// model -> constant, loading and noise_cov by phase, status
void run_system(Call& call);
// model, kinds, sample -> standardised forecast errors
void run_forecast_errors(Call& call);
// model, kinds, sample -> log likelihood, status, and optionally the gradient in coefficients, scales and y
void run_likelihood(Call& call);

// A posterior is its ranges, [with the Jacobian, with the prior], the prior's tape, the model without
// coefficients, their tape, kinds and sample.
// point, posterior -> log posterior, status, and optionally the gradient in the point
void run_posterior(Call& call);
// [position, gradient, momentum], [step size, energy, the trajectory's first energy and first kinetic energy,
// the rises that count as blowing up and as diverging], steps, factor, centres, whiteners, splines, posterior
//     -> [position, gradient, momentum], log density, energy, evaluations, how it ended
void run_leapfrog(Call& call);

struct Routine {
  std::string_view name;
  void (*run)(Call&);
};

constexpr Routine kRoutines[] = {
    {"posterior", run_posterior},
    {"leapfrog", run_leapfrog},
    {"likelihood", run_likelihood},
    {"forecast_errors", run_forecast_errors},
    {"system", run_system},
    {"filter", run_filter},
    {"tape", run_tape},
    {"tape_forward", run_tape_forward},
    {"tape_backward", run_tape_backward},
    {"inverse", run_inverse},
    {"whitening", run_whitening},
    {"stein", run_stein},
    {"is_stationary", run_is_stationary},
    {"equilibrate", run_equilibrate},
    {"policy", run_policy},
    {"projector", run_projector},
};

}  // namespace jaxdsge
