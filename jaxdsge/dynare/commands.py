"""Dynare's commands, by what the reader does with them."""

DECLARATIONS = {"var", "varexo", "varexo_det", "parameters"}

# Blocks run to their `end;`.
BLOCKS = set(
    """model steady_state_model initval endval histval shocks mshocks estimated_params estimated_params_init
    estimated_params_bounds estimated_params_remove observation_trends deterministic_trends optim_weights
    osr_params_bounds homotopy_setup conditional_forecast_paths svar_identification moment_calibration
    irf_calibration ramsey_constraints shock_groups init2shocks epilogue matched_moments occbin_constraints
    filter_initial_state heteroskedastic_shocks model_replace generate_irfs matched_irfs matched_irfs_weights
    pac_target_info""".split()
)

# These compute or print something and leave the model as it is.
SKIPPED = set(
    """bvar_density bvar_forecast calib_smoother compilation_setup conditional_forecast dsample
    dynare_sensitivity sensitivity dynasave dynatype evaluate_planner_objective extended_path
    external_function forecast histval_file identification initial_condition_decomposition
    markov_switching method_of_moments
    model_comparison model_diagnostics model_info ms_compute_mdd ms_compute_probabilities ms_estimation
    ms_forecast ms_irf ms_simulation ms_variance_decomposition occbin_graph occbin_setup occbin_solver
    occbin_write_regimes osr_params perfect_foresight_setup perfect_foresight_solver periods
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    plot_conditional_forecast plot_shock_decomposition posterior_function prior_function
    print_bytecode_dynamic_model print_bytecode_static_model realtime_shock_decomposition rplot
    save_params_and_steady_state sbvar set_time shock_decomposition simul smoother2histval
    squeeze_shock_decomposition svar unit_root_vars write_latex_dynamic_model write_latex_original_model
    write_latex_static_model write_latex_steady_state_model planner_objective initval_file""".split()
)

READ = {
    *DECLARATIONS,
    *"""predetermined_variables varobs stoch_simul estimation steady check resid model_local_variable
    load_params_and_steady_state verbatim osr""".split(),
}

OPTIMAL_POLICY = "is optimal policy, which is not supported. Write the planner's conditions as equations."
OCCASIONALLY_BINDING = (
    "sets an occasionally binding constraint, which is not supported. Remove it to solve the model in which "
    "it never binds; `jaxdsge forecast` can put a floor on the policy rate."
)
_EDIT = "is not supported. Make the change in the declarations and blocks themselves."
_FILTER = "changes the likelihood and is not supported. "

REFUSED = {
    **dict.fromkeys(
        ["ramsey_model", "ramsey_policy", "ramsey_constraints", "discretionary_policy"], OPTIMAL_POLICY
    ),
    **dict.fromkeys(
        "change_type model_replace model_remove model_options var_remove estimated_params_remove".split(),
        _EDIT,
    ),
    **dict.fromkeys(
        ["trend_var", "log_trend_var"], "is not supported. Write the model in detrended variables."
    ),
    **dict.fromkeys(
        ["var_model", "trend_component_model", "var_expectation_model", "pac_model", "pac_target_info"],
        "is not supported. Write the expectations out as equations.",
    ),
    **dict.fromkeys(
        ["observation_trends", "deterministic_trends"], _FILTER + "Observe growth rates, or detrend the data."
    ),
    "occbin_constraints": OCCASIONALLY_BINDING,
    "filter_initial_state": _FILTER + "Remove it to start the filter at the steady state.",
    "heteroskedastic_shocks": _FILTER + "Scale the shock by a parameter and use Model.with_regime.",
    "varexobs": _FILTER + "Copy the shock into a variable and observe that.",
}

REFUSED_OPTIONS = {
    "partial_information": "is not supported. Remove it to solve under full information.",
    "dsge_var": "asks for a DSGE-VAR. Remove it and use `jaxdsge var`.",
    "endogenous_prior": "changes the prior and is not supported. Remove it to use the stated priors alone.",
    "heteroskedastic_filter": REFUSED["heteroskedastic_shocks"],
    "deflator": REFUSED["trend_var"],
    "log_deflator": REFUSED["trend_var"],
    "log": "is not supported in a declaration. Remove it and use model.replace(log_variables=...).",
    "mcp": OCCASIONALLY_BINDING,
    "bind": OCCASIONALLY_BINDING,
    "relax": OCCASIONALLY_BINDING,
}

KEYWORDS = READ | BLOCKS | SKIPPED | REFUSED.keys()
