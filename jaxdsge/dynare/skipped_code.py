"""Whether MATLAB code that cannot be run could have changed the model."""

from jaxdsge.dynare import commands
from jaxdsge.dynare.reader import ModFile
from jaxdsge.dynare.structs import Structs, is_harmless
from jaxdsge.matlab.effects import Effects
from jaxdsge.matlab.sketch import HOLE

SETTERS = frozenset({"set_param_value", "set_shock_stderr_value", "set_parameters", "set_all_parameters"})
# Dynare's own MATLAB functions and results that leave the model as it is.
_DYNARES = commands.SKIPPED_FUNCTIONS | set(
    """simult_ simult resol compute_decision_rules evaluate_steady_state evaluate_likelihood evaluate_prior
    evaluate_posterior_kernel evaluate_smoother get_irf get_mean get_smooth get_update get_all_parameters
    get_posterior_parameters get_variance_of_endogenous_variables th_autocovariances lyapunov_symm irf
    kalman_transition_matrix one_sided_hp_filter disp_dr disp_moments disp_steady_state disp_th_moments
    dyn_figure dyn_saveas dyn_latex_table dynare_squeeze cellofchararraymaxlength dseries dates report
    dyn_mkdir CheckPath ver_less_than octave_ver_less_than user_has_octave_forge_package dyn_vech dyn_unvech
    mode_and_variance_to_mean inverse_gamma_specification model_info model_diagnostics resid
    perfect_foresight_solver_core
    ys0_ ys_ ex0_ ex_ exe_ y_ dr_ lgy_ lgx_ Sigma_e_ var_list_ dataset_ dataset_info info""".split()
)


def is_dynares(file: ModFile, name: str) -> bool:
    """Whether Dynare has a harmless function or a result of this name, such as the response y_e."""
    if name in _DYNARES or name in Structs.NAMES or name in file.kinds:
        return True
    cuts = (position for position, character in enumerate(name) if character == "_")
    return any(file.kinds.get(name[:cut]) == "var" and name[cut + 1 :] in file.kinds for cut in cuts)


def why_it_matters(effects: Effects) -> str | None:
    for setter in sorted(SETTERS & effects.names):
        return f"it reaches {setter}"
    for name, field in sorted(effects.variables | effects.globals):
        if name in Structs.NAMES and not is_harmless(name, field):
            return f"it sets {name}.{field}".rstrip(".").replace(HOLE, "(...)")
    return effects.unseen[0] if effects.unseen else None
