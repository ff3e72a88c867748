"""A .mod file's histval, varexo_det and shocks(surprise), as the start and the shocks of a path."""

import math

import numpy as np

from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.model import Model
from jaxdsge.model.expression import Term
from jaxdsge.requests.file_options import requests_of
from jaxdsge.system.given import Initial, Shocks
from jaxdsge.system.layout import full_layout

SURPRISE_PERIODS = 100  # as in Dynare


def or_surprises(model: Model, shocks: Shocks, periods: int | None = None) -> tuple[Shocks, int | None]:
    """`shocks`, or for the word "file" the paths of shocks(surprise); and how many periods to simulate."""
    if not isinstance(shocks, str):
        return shocks, periods
    if shocks != "file":
        raise JaxdsgeError(f'shocks is an array (time, shock), a dict of paths or "file", not {shocks!r}.')
    asked = requests_of(model).experiment
    if not asked.surprises or any(math.isnan(value) for *_, value in asked.surprises):
        raise ModelError(f"{model.name} has no shocks(surprise) block whose values are known. Pass an array.")
    periods = max(periods or asked.periods or SURPRISE_PERIODS, *(period for period, *_ in asked.surprises))
    paths = {name: np.zeros(periods) for _, name, _ in asked.surprises}
    for period, name, value in asked.surprises:
        paths[name][period - 1] = value
    return paths, periods


def or_histval(model: Model, initial: Initial, deviations: bool) -> tuple[Initial, bool]:
    """`initial`, or by default a .mod file's histval; and whether that is in deviations."""
    if initial is not None or not requests_of(model).experiment.history:
        return initial, deviations
    found, states = {}, full_layout(model).states
    for period, name, value in requests_of(model).experiment.history:
        if math.isnan(value):
            raise ModelError(
                f"The value of {name} in period {period}, from which {model.name} starts, is not known; "
                "`jaxdsge check` says why. Give the start as `initial`, which is {} for the steady state."
            )
        is_own = period == 0 and name in model.variables
        found[name if is_own else str(Term("variable", name, period))] = value
    return {name: value for name, value in found.items() if name in states}, False
