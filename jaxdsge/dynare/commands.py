"""Dynare's commands, from its manuals for versions 5 to 7. Each is read, skipped or refused by name."""

from jaxdsge.dynare.options import WHY_REFUSED

DECLARATIONS = {"var", "varexo", "varexo_det", "parameters", "trend_var", "log_trend_var"}

# Dynare takes these in before it runs anything, wherever they stand.
DESCRIBING = DECLARATIONS | set(
    "model steady_state_model varobs predetermined_variables model_local_variable occbin_constraints".split()
)

CALIBRATING = set(
    "assignment initval endval shocks sigma_e homotopy_setup load_params_and_steady_state".split()
)
ESTIMATED = set(
    "estimated_params estimated_params_init estimated_params_bounds estimated_params_remove".split()
)
RESTRICTING = {"irf_calibration", "moment_calibration"}
# These are not carried out, but the options that they share with `estimation` stay in force after them.
SHARING_OPTIONS = set(
    "calib_smoother shock_decomposition realtime_shock_decomposition bvar_density bvar_forecast".split()
)
FORECASTING = {"forecast", "conditional_forecast"}
FOR_FORECASTS = {"histval", "histval_file", "smoother2histval", "mshocks"}
RUN = {
    *CALIBRATING,
    *ESTIMATED,
    *RESTRICTING,
    *SHARING_OPTIONS,
    *"""steady check resid stoch_simul estimation data set_time unit_root_vars observation_trends osr
    method_of_moments matched_moments heteroskedastic_shocks occbin_setup occbin_solver initval_file
    save_params_and_steady_state""".split(),
    *FORECASTING,
    *FOR_FORECASTS,
}

_FORESIGHT = "Perfect foresight is not supported."
_NO_COUNTERPART = "It is not supported."
# These compute what jaxdsge cannot. They leave the model as it is, so that the file still loads.
UNMET = {
    **dict.fromkeys(
        """extended_path perfect_foresight_solver perfect_foresight_with_expectation_errors_solver
        simul""".split(),
        _FORESIGHT,
    ),
    **dict.fromkeys(
        """dynare_sensitivity epilogue evaluate_planner_objective generate_irfs init2shocks
        initial_condition_decomposition ms_compute_mdd ms_compute_probabilities ms_estimation ms_forecast
        ms_irf ms_simulation ms_variance_decomposition posterior_function prior_function sbvar
        sensitivity""".split(),
        _NO_COUNTERPART,
    ),
}
# These print, prepare one of those, or are read only once the file has run.
SKIPPED = UNMET.keys() | set(
    """bvar_irf compilation_setup conditional_forecast_paths database dsample dynasave dynatype
    external_function identification markov_switching matched_irfs matched_irfs_weights model_comparison
    model_diagnostics model_info occbin_graph occbin_write_regimes optim_weights osr_params osr_params_bounds
    perfect_foresight_controlled_paths perfect_foresight_setup perfect_foresight_with_expectation_errors_setup
    periods planner_objective plot_conditional_forecast plot_shock_decomposition print_bytecode_dynamic_model
    print_bytecode_static_model rplot shock_groups squeeze_shock_decomposition svar
    svar_global_identification_check svar_identification write_latex_dynamic_model write_latex_original_model
    write_latex_static_model write_latex_steady_state_model""".split()
)
# The same holds for these MATLAB functions of Dynare's.
SKIPPED_FUNCTIONS = set(
    """collect_latex_files datatomfile dynare_version generate_trace_plots mh_autocorrelation_function
    send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace send_irfs_to_workspace
    set_dynare_seed set_dynare_threads trace_plot write_latex_definitions write_latex_parameter_table
    write_latex_prior_table""".split()
)

OPTIMAL_POLICY = "is optimal policy, which is not supported. Write the planner's conditions as equations."
_EDIT = "is not supported. Make the change in the declarations and blocks themselves."
_FILTER = "changes the likelihood and is not supported. "

REFUSED = {
    **dict.fromkeys(
        ["ramsey_model", "ramsey_policy", "ramsey_constraints", "discretionary_policy"], OPTIMAL_POLICY
    ),
    **dict.fromkeys("change_type model_replace model_remove model_options var_remove".split(), _EDIT),
    **dict.fromkeys(
        ["var_model", "trend_component_model", "var_expectation_model", "pac_model", "pac_target_info"],
        "is not supported. Write the expectations out as equations.",
    ),
    "deterministic_trends": _FILTER + "Use observation_trends.",
    "filter_initial_state": _FILTER + "Remove it to start the filter at the steady state.",
    "varexobs": _FILTER + "Copy the shock into a variable and observe that.",
    "shock_paths": "is for perfect foresight and is not supported. Remove it, or use shocks(surprise).",
    **dict.fromkeys(
        """heterogeneity_dimension heterogeneity_compute_steady_state heterogeneity_load_steady_state
        heterogeneity_simulate heterogeneity_solve""".split(),
        WHY_REFUSED["heterogeneity"],
    ),
    "priors": "is not supported. Use estimated_params.",
}

# Blocks run to their `end;`.
BLOCKS = ESTIMATED | set(
    """model steady_state_model initval endval histval shocks mshocks observation_trends deterministic_trends
    optim_weights osr_params_bounds homotopy_setup conditional_forecast_paths svar_identification
    moment_calibration irf_calibration ramsey_constraints shock_groups init2shocks epilogue matched_moments
    occbin_constraints filter_initial_state heteroskedastic_shocks model_replace generate_irfs matched_irfs
    matched_irfs_weights pac_target_info priors shock_paths perfect_foresight_controlled_paths""".split()
)

KEYWORDS = (DESCRIBING | RUN | SKIPPED | REFUSED.keys() | {"verbatim"}) - {"assignment"}
