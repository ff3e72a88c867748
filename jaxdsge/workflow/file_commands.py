"""The parameters, the start and the length that a .mod file's own commands ask for."""

import math

from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.model import Estimable, Model
from jaxdsge.requests.file_options import requests_of

FILE_COMMANDS = ("stoch_simul", "estimation", "calib_smoother", "shock_decomposition", "conditional_forecast")


def declared_params(model: Estimable, command: str) -> dict[str, float]:
    """The values that one of the `FILE_COMMANDS` takes before the model is estimated."""
    own = requests_of(model).estimation
    has_calibration = any(not each.for_estimates for each in requests_of(model).simulation.commands)
    if own.keeps_mode and own.mode_file is None and not has_calibration:
        raise JaxdsgeError(
            f"{model.name} takes its parameters from a mode_file that cannot be used; `jaxdsge check` says "
            "why. Supply that file, or estimate the model and name the folder of that run."
        )
    if means := prior_means(model, command):
        return means
    if has_calibration and command != "stoch_simul":  # the others belong to the file's estimation
        return {parameter.name: parameter.value for parameter in model.free_parameters}
    return model.default_params()  # type: ignore[return-value]


def require_known(command: str) -> None:
    if command not in FILE_COMMANDS:
        raise JaxdsgeError(unknown_name("command of a .mod file", command, FILE_COMMANDS))


def prior_means(model: Estimable, command: str) -> dict[str, float] | None:
    """None unless the command's parameter_set is a point of the prior."""
    chosen = dict(requests_of(model).estimation.parameter_sets).get(command)
    if chosen not in ("prior_mean", "prior_mode"):
        return None
    means = {each.name: each.prior.moments[0] if each.prior else math.nan for each in model.free_parameters}
    if chosen == "prior_mode" or not all(map(math.isfinite, means.values())):
        why = "is not supported" if chosen == "prior_mode" else "needs a prior with a mean for each parameter"
        raise JaxdsgeError(
            f"parameter_set={chosen} of {command} {why}. Choose another in the file, or name a saved "
            "estimation."
        )
    return means


def starts_without_data(model: Model, conditional: bool) -> bool:
    """Whether the file starts its forecast from histval, or has no data for it."""
    own = requests_of(model)
    outlook = own.forecasts.conditional if conditional else own.forecasts.unconditional
    is_set_up = own.experiment.history or own.experiment.known_shocks or not model.observables
    return bool(is_set_up) and not (own.data.file and not outlook.from_histval)
