// What can be called from Python. Each routine's comment gives its arguments -> its results.
#pragma once

#include "call.h"

namespace jaxdsge {

// square -> its inverse, log |det|
void run_inverse(Call& call);
// cov -> the lower triangular W with W cov W' = I, each variable's variance given those before it
void run_whitening(Call& call);
// cov, whether to pivot, the share of a variance that is rounding -> A with A A' = cov
void run_square_root(Call& call);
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
// a grid, the mean that follows each point, the variance about it, the first law, likelihoods (time, point)
//     -> the filtered laws, the predicted likelihoods
void run_grid_filter(Call& call);
// a random key's two words -> as many standard normal numbers as there is room for
void run_normal(Call& call);
// probabilities -> their standard normal quantiles
void run_normal_quantiles(Call& call);
// start, rows, directions; by direction the rows' slopes, the ends behind, the ends before; uniform numbers
// (sweep, direction) -> a standard normal draw within those ends
void run_range_sweeps(Call& call);
// [a random key's two words, a first number] -> two words of cipher for each number from that one on
void run_cipher(Call& call);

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

// A pattern is five arguments: the phases, the observed cells, the start's cov, loading and noise_cov by
// phase. pattern -> each period's whitener, variances and gain; the last cov
void run_gains(Call& call);
// pattern, the start's means, offsets -> the arrays of `kalman.KalmanStep`
void run_filter_steps(Call& call);
// pattern, the start's means -> for each diffuse direction, the row that reveals it, and a variance along it
void run_diffuse_phase(Call& call);
// one period's matrix, shock_cov, error_cov and y; by particle the shocks' scales, its ancestor, and the
// states' means and cov -> by particle the means and cov given y, and the log density of y
void run_scaled_steps(Call& call);
// Gains are four arguments: the phases, each period's gain and whitener, and loading by phase.
// gains, the start's means, offsets -> standardised forecast errors by column of the means; the last means
void run_white_errors(Call& call);
// gains, standardised forecast errors, the last states' score -> the smoother's scores
void run_scores(Call& call);
// pattern, the start's mean, offsets -> each period's variances and scores; the first's gain, and its
// forecast errors over their covariance
void run_smoother(Call& call);
// phases, and for each path its first states, shocks and constant; matrix by phase -> series, last states
void run_simulate(Call& call);
// phases, first states, shocks, matrix by phase, the shock that holds the floor, when the floor applies, its
// levels, the least impact, the share that is rounding -> that shock's rise, when it binds, when it is stuck
void run_floored(Call& call);

// Tables are two arguments: a description of the states, leads and blocks' ends, and each table. A piecewise
// model is its tables; its conditions' description, and their remainders, rest and sizes by block; and each
// period's block. Regimes are three results: the pattern of each period, a status and its row. A choice is
// [sampled, opens slack, starts slack], durations, partners and rounding. Leads are each table's
// expected variables, and their weights by block. What is not wanted is not computed.
//
// piecewise model, first states, shocks, whether it is wanted -> regimes
void run_regimes_along(Call& call);
// piecewise model, what each table adds to the series, leads, the slack matrix by block, shock_cov and
// error_cov by period, the start's mean, cov and directions, y, choice, whether it is wanted -> regimes
void run_filtered_regimes(Call& call);
// tables, patterns, blocks, leads -> each period's matrix
void run_regime_rules(Call& call);
// tables, patterns, blocks, leads, first states, shocks -> series and states
void run_piecewise_paths(Call& call);

// A pruned solution is seven arguments: each path's first states, shock_cov, and the five terms of a
// `jaxdsge.Perturbation` as matrices, of which those above its order have no columns.
// solution, shocks (path, time, shock) -> the last states, the series
void run_pruned_paths(Call& call);
// those arguments, and a change in each of them -> the changes in those results
void run_pruned_changes(Call& call);
// solution, shocks (time, path, shock) -> the means of the series
void run_expected_paths(Call& call);
// solution, y, partner shocks, the steps that count as settled, the most steps -> those shocks, the slopes in
// them
void run_pruned_inversion(Call& call);
// solution, a root of shock_cov, error_cov, y, each period's key and uniform number, the particles to trace
// and those to show -> log densities, the first states and the shocks of those lineages, the shown states
// before each period and after the last
void run_particle_filter(Call& call);
// solution, the first states' cov, error_cov, y -> log densities
void run_extended_kalman(Call& call);

// A model is three arguments: its layout, [wide variance, first row, whether the data are demeaned], and the
// packed coefficients. Kinds are three more: their phases, the elapsed periods, and the random scales.
// The sample is followed by a choice under constraints, and otherwise by any partners for inversion.
// model -> constant, loading and noise_cov by phase, status
void run_system(Call& call);
// model, kinds, sample -> standardised forecast errors
void run_forecast_errors(Call& call);
// model, kinds, sample -> log likelihood, status, and optionally the gradient in coefficients, scales and y
void run_likelihood(Call& call);

// A posterior is its ranges, [with the Jacobian, with the prior, with a filter], the prior's tape, the model
// without coefficients, their tape, kinds and sample. Without a filter, the likelihood's tape replaces the
// last four.
//
// point, posterior -> log posterior, status, and optionally the gradient in the point
void run_posterior(Call& call);
// position, splines, posterior -> the log density in the chains' coordinates, and optionally its gradient
void run_point(Call& call);
// [position, gradient, momentum], [step size, energy, the trajectory's first energy and first kinetic energy,
// the rises that count as blowing up and as diverging], steps, factor, centres, whiteners, splines, posterior
//     -> [position, gradient, momentum], log density, energy, evaluations, how it ended
void run_leapfrog(Call& call);
// parameters, the words of three random keys or of none, the share of a variance that is rounding, posterior
//     -> the standardised shocks, drawn or at their mean; where they have a variance
void run_smoothed_shocks(Call& call);

struct Routine {
  std::string_view name;
  void (*run)(Call&);
};

constexpr Routine kRoutines[] = {
    {"posterior", run_posterior},
    {"point", run_point},
    {"leapfrog", run_leapfrog},
    {"smoothed_shocks", run_smoothed_shocks},
    {"likelihood", run_likelihood},
    {"forecast_errors", run_forecast_errors},
    {"system", run_system},
    {"filter", run_filter},
    {"gains", run_gains},
    {"filter_steps", run_filter_steps},
    {"scaled_steps", run_scaled_steps},
    {"diffuse_phase", run_diffuse_phase},
    {"white_errors", run_white_errors},
    {"scores", run_scores},
    {"smoother", run_smoother},
    {"simulate", run_simulate},
    {"floored", run_floored},
    {"regimes_along", run_regimes_along},
    {"filtered_regimes", run_filtered_regimes},
    {"regime_rules", run_regime_rules},
    {"piecewise_paths", run_piecewise_paths},
    {"pruned_paths", run_pruned_paths},
    {"pruned_changes", run_pruned_changes},
    {"expected_paths", run_expected_paths},
    {"pruned_inversion", run_pruned_inversion},
    {"particle_filter", run_particle_filter},
    {"extended_kalman", run_extended_kalman},
    {"tape", run_tape},
    {"tape_forward", run_tape_forward},
    {"tape_backward", run_tape_backward},
    {"inverse", run_inverse},
    {"whitening", run_whitening},
    {"square_root", run_square_root},
    {"stein", run_stein},
    {"is_stationary", run_is_stationary},
    {"equilibrate", run_equilibrate},
    {"policy", run_policy},
    {"projector", run_projector},
    {"grid_filter", run_grid_filter},
    {"normal", run_normal},
    {"normal_quantiles", run_normal_quantiles},
    {"range_sweeps", run_range_sweeps},
    {"cipher", run_cipher},
};

}  // namespace jaxdsge
