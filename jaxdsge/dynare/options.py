"""The options of Dynare 5 and 6. Each is honoured, or is known to change no number here, or is refused.

An option changes no number if it steers Dynare's output, its optimisers and samplers, or how closely it
computes a quantity that jaxdsge computes to rounding error.
"""

from difflib import get_close_matches
from typing import NamedTuple

from jaxdsge.dynare.syntax import Node, position
from jaxdsge.errors import unknown_name


class Option(NamedTuple):
    text: str  # empty for a flag; a list keeps its brackets
    at: int


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_OUTPUT = _words(
    """analytical_girf ar conditional_variance_decomposition contemporaneous_correlation diagonal_only
    dr_display_tol drop emas_drop emas_girf emas_max_iter emas_tolf filtered_theoretical_moments_grid graph
    graph_format hp_ngrid irf irf_in_percent irf_plot_threshold irf_shocks nocorr nodecomposition nodisplay
    nofunctions nograph nomodelsummary nomoments noprint periods print pruning replic simul
    simul_algo simul_replic simul_seed spectral_density stderr_multiples tex linear"""
)
_SOLVERS = _words(
    """aim_solver dr dr_algo dr_cycle_reduction_maxiter dr_cycle_reduction_tol
    dr_logarithmic_reduction_maxiter dr_logarithmic_reduction_tol fsolve_options homotopy_force_continue
    homotopy_steps k_order_solver lyapunov lyapunov_complex_threshold lyapunov_doubling_tol
    lyapunov_fixed_point_tol markowitz maxit non_zero qz_zero_threshold schur_vec_tol solve_algo sylvester
    sylvester_fixed_point_tol tolf tolx"""
)
_ESTIMATORS = _words(
    """additional_optimizer_steps analytic_derivation analytic_derivation_mode bayesian_irf
    brooks_gelman_plotrows conf_sig consider_all_endogenous consider_all_endogenous_and_auxiliary
    consider_only_observed constant cova_compute cpf_weights diffuse_kalman_tol dirname
    distribution_approximation dsge_varlag fast_kalman_filter filter_covariance
    filter_decomposition filter_step_ahead filtered_vars forecast geweke_interval huge_number kalman_tol
    keep_kalman_algo_if_singularity_is_detected lik_algo load_mh_file load_results_after_load_mh
    mcmc_jumping_covariance mh_conf_sig mh_drop mh_init_scale mh_init_scale_factor
    mh_initialize_from_previous_mcmc mh_initialize_from_previous_mcmc_directory
    mh_initialize_from_previous_mcmc_prior mh_initialize_from_previous_mcmc_record mh_jscale mh_mode
    mh_nblocks mh_posterior_mode_estimation mh_recover mh_replic mh_tune_guess mh_tune_jscale
    mode_check_neighbourhood_size mode_check_number_of_points mode_check_symmetric_plots
    moments_varendo no_init_estimation_check_first_obs no_posterior_kernel_density noconstant nodiagnostic
    optim parameter_set
    plot_priors posterior_graph posterior_max_subsample_draws posterior_nograph posterior_sampler_options
    posterior_sampling_method proposal_approximation proposal_distribution raftery_lewis_diagnostics
    raftery_lewis_qrs resampling resampling_method resampling_threshold rescale_prediction_error_covariance
    selected_variables_only silent_optimizer smoothed_state_uncertainty smoother smoother_redux sub_draws
    taper_steps updated_covariance use_penalized_objective_for_hessian
    use_univariate_filters_if_singularity_is_detected"""
)
# The names that such settings have in the MATLAB struct options_, in lower case, where they differ.
_FIELDS = _words(
    """bayesian_th_moments bvar bvar_prior_decay bvar_prior_flat bvar_prior_lambda bvar_prior_mu
    bvar_prior_omega bvar_prior_tau bvar_prior_train bvar_replic cmaes conditional_forecast console_mode
    convergence csminwel debug dr_cycle_reduction dr_logarithmic_reduction dynatol ep figures forecasts
    gmhmaxlik gradient_epsilon gradient_method graph_save_formats graphics gstep hess hessian
    impulse_responses initial_date irf_opt jacobian_flag kalman lyapunov_db lyapunov_fp lyapunov_srs
    marginal_data_density maximumnumberofmegabytes maxit_ maxnumberofbytes mh_autocorrelation_function_size
    mh_nblck mode_check ms newrat nk no_graph no_homotopy nointeractive number_of_grid_points_for_kde opt6iter
    opt6numb optim_opt parallel parallel_info particle particleswarm plot_shock_decomp prior_draws
    prior_interval prior_mc riccati_tol rplottype sampling_draws saopt shock_decomp simplex simpsa slowc smpl
    solve_maxit solve_tolf solve_tolx solveopt spectraldensity stack_solve_algo steady sylvester_fp threads
    timing trace_plot_ma use_mh_covariance_matrix use_shock_groups varlist verbosity xtick xticklabel
    zero_moments_tolerance endogenous_terminal_period terminal_condition linear_approximation lmmcp mcp osr
    minimal_solving_periods block bytecode use_dll gpu minimal_workspace me_plot_tol estimation
    conditional_variance_decomposition_dates endo_vars_for_moment_computations_in_estimation
    prior_analysis_endo_var_list recursive_estimation_restart"""
)
# Its other fields that can change a number. Dynare never reads a field that it does not know.
_ACTIVE_FIELDS = _words(
    """aces_solver bandpass conditional_likelihood data dataset discretionary_policy dsge_var endogenous_prior
    endogenous_prior_restrictions homotopy_values indeterminacy_msv initial_period
    initialize_estimated_parameters_with_the_prior_mode initval_file instruments logged_steady_state mom
    nonlinear_filter number_of_observed_variables occbin one_sided_hp_filter pac partial_information
    planner_discount prior_restrictions ramsey ramsey_policy steadystate steadystate_flag steadystate_partial
    timeless trend_coeffs use_calibration_initialization varobs varobs_id"""
)
_COMPILING = _words(
    """balanced_growth_test_tol block bytecode cutoff differentiate_forward_vars mfs no_static
    parallel_local_files static_mfs use_dll"""
)
_PREPROCESSING = _words(
    """compute_xrefs console debug fast json jsonstdout language linemacro minimal_workspace noclearall
    nocommutativity noemptylinemacro nograph nointeractive nolinemacro nolog nopathchange nopreprocessoroutput
    nostrict notime notmpterms nowarn onlyclearglobals output params_derivs_order savemacro stochastic
    transform_unary_ops use_dll warn_uninit"""
)

SAMPLE = _words("datafile xls_sheet xls_range first_obs nobs prefilter presample logdata loglinear")
LIKELIHOOD = SAMPLE | _words("lik_init kalman_algo diffuse_filter heteroskedastic_filter")
# These choose what a result shows. They are followed where they are known, and never stop a file otherwise.
EXTENTS = _words("irf irf_shocks ar periods conditional_variance_decomposition forecast conf_sig")
_PARTICLES = _words(
    "number_of_particles filter_algorithm nonlinear_filter_initialization particle_filter_options"
)
_ESTIMATION = (
    LIKELIHOOD
    | _PARTICLES
    | _words("order qz_criterium prior_trunc mode_file mode_compute mode_check relative_irf")
)
_SIMULATION = _words("order qz_criterium loglinear hp_filter bandpass_filter relative_irf")
_MOMENTS = (SAMPLE - {"presample"}) | _words(
    """mom_method order pruning weighting_matrix bartlett_kernel_lag simulation_multiple burnin seed
    qz_criterium"""
)
_MOMENT_SEARCH = _words(
    """analytic_jacobian analytic_standard_errors mode_check mode_compute se_tolx verbose
    weighting_matrix_scaling_factor"""
)
_STEADY = _words("nocheck homotopy_mode")
_NONE = _words("")
_USES = ("simul", "likelihood", "smoother")
_OCCBIN = _words(
    """simul_periods simul_check_ahead_periods likelihood_check_ahead_periods likelihood_inversion_filter
    likelihood_piecewise_kalman_filter filter_use_relaxation"""
) | {f"{use}_periodic_solution" for use in _USES}
# How Dynare looks for a consistent sequence of regimes, and how its smoother does.
_OCCBIN_SEARCH = _words(
    """likelihood_max_kalman_iterations smoother_inversion_filter smoother_piecewise_kalman_filter
    simul_reset_check_ahead_periods"""
) | {
    f"{use}_{name}"
    for use in _USES
    for name in _words("periods maxit curb_retrench debug check_ahead_periods max_check_ahead_periods")
}

# For each command that is read: the options that are honoured, and those that change no number.
_KNOWN = {
    "estimation": (_ESTIMATION, _OUTPUT | _SOLVERS | _ESTIMATORS),
    "method_of_moments": (_MOMENTS, _OUTPUT | _SOLVERS | _ESTIMATORS | _MOMENT_SEARCH),
    "stoch_simul": (_SIMULATION, _OUTPUT | _SOLVERS),
    "options_": (
        (_ESTIMATION | _SIMULATION | _STEADY | {"harvey_scale_factor", "particle.status"})
        - {"bandpass_filter"},
        _OUTPUT | _SOLVERS | _ESTIMATORS | _FIELDS,
    ),
    **dict.fromkeys(["steady", "check", "resid"], (_STEADY, _OUTPUT | _SOLVERS)),
    "data": (_words("file first_obs last_obs nobs xls_sheet xls_range"), _NONE),
    "model": (_words("linear"), _COMPILING),
    "mshocks": (_words("overwrite"), _words("learnt_in relative_to_initval")),
    "shocks": (_words("overwrite surprise"), _words("learnt_in")),
    **dict.fromkeys(["occbin_setup", "occbin_solver"], (_OCCBIN, _OCCBIN_SEARCH)),
    **dict.fromkeys(["initval", "endval", "histval"], (_NONE, _words("all_values_required"))),
    "shock_groups": (_words("name"), _NONE),
    "heteroskedastic_shocks": (_words("overwrite"), _NONE),
    "estimated_params": (_words("overwrite"), _NONE),
    "estimated_params_init": (_words("use_calibration"), _NONE),
    "the first line": (_NONE, _PREPROCESSING),
}

MCP = "is for perfect foresight and is not supported. State the bound in occbin_constraints."
WHY_REFUSED = {
    "heterogeneity": "is for heterogeneous agents, which are not supported. Write the types out.",
    "penalized_estimator": "adds priors to the moments and is not supported. Remove it.",
    "partial_information": "is not supported. Remove it to solve under full information.",
    "dsge_var": "asks for a DSGE-VAR. Remove it and use `jaxdsge var`.",
    "endogenous_prior": "changes the prior and is not supported. Remove it to use the stated priors alone.",
    "conditional_likelihood": "is not supported. Remove it to use the Kalman filter's likelihood.",
    "one_sided_hp_filter": "is not supported. Remove it, or use hp_filter for two-sided moments.",
    "series": "takes the data from MATLAB's workspace, which is not supported. Name a file with file=.",
    "log": "is not supported in a declaration. Remove it and use model.replace(log_variables=...).",
}


def as_written(node: Node) -> dict[str, Option]:
    """The options in brackets, by lower-case name."""
    options = (option.children for option in ([] if node is None else node.children))
    return {name.lower(): Option("".join(map(_text, parts)), position(name)) for name, *parts in options}


def _text(part: Node) -> str:
    return part.strip("'\"") if isinstance(part, str) else f"[{' '.join(map(_text, part.children))}]"


def refusal(command: str, name: str) -> str | None:
    """Why `command` cannot have this option; None if it can."""
    honoured, harmless = _KNOWN.get(command, (_NONE, _NONE))
    if name in honoured or name in harmless:
        return None
    if name in WHY_REFUSED:
        return f"{name} {WHY_REFUSED[name]}"
    if (
        command == "options_"
        and name not in _ACTIVE_FIELDS
        and not get_close_matches(name, honoured, 1, 0.85)
    ):
        return None  # the user's own, unless it is a slip of the pen
    hint = unknown_name("option", name, honoured | harmless).partition("Did you mean")
    remedy = "".join(hint[1:]) or "Remove it."
    return f"The option {name} of {command} is not supported, and it may change the results. {remedy}"


def is_honoured(command: str, name: str) -> bool:
    return name in _KNOWN.get(command, (_NONE, _NONE))[0]


def is_kept(command: str, name: str) -> bool:
    """Whether it stays in force after its command."""
    shapes_results = command in ("stoch_simul", "estimation", "options_") and name in EXTENTS | {"pruning"}
    return shapes_results or is_honoured(command, name)


def tag_refusal(name: str, tag: Option) -> str | None:
    """Dynare lets any name='text' label an equation; only a few such tags act."""
    if name == "mcp":
        return f"mcp {MCP}"
    if not tag.text and name not in ("static", "dynamic", "name"):
        return f"The tag {name} is not supported. Remove it, or give it a text."
    return None
