"""A .mod file's `stoch_simul`, which sets the defaults of solutions, responses, moments and simulations."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxdsge.checks import whole_number
from jaxdsge.errors import ModelError
from jaxdsge.model import Model
from jaxdsge.model.attachment import with_attachment
from jaxdsge.model.filtering import at_order, is_of_higher_order
from jaxdsge.requests.file_options import Extent, Simulation, requests_of


def simulation_of(model: Model, params: object) -> Simulation | None:
    """The file's first, or for a `Mode` or a `Posterior` the first that follows the estimation."""
    own = requests_of(model).simulation.commands
    return next((each for each in own if each.for_estimates or isinstance(params, Mapping)), None)


def extent_of(model: Model, params: object) -> Extent:
    return simulation.extent if (simulation := simulation_of(model, params)) else Extent()


def as_simulated(model: Model, params: object, order: int | None) -> Model:
    """The model with the values in force at its file's `stoch_simul`, and by default at that order."""
    order = None if order is None else whole_number("order", order, 1, 3)
    if (simulation := simulation_of(model, params)) is None:
        return at_order(model, order)
    if simulation.problem and not (order and simulation.order > 3):
        remedy = (
            "Pass order=3, or --order 3." if simulation.order > 3 else "Mend that, or remove the command."
        )
        raise ModelError(
            f"The stoch_simul in {simulation.place} cannot be run. {simulation.problem}\n{remedy}"
        )
    model = model if simulation.is_plain else _with_values(model, simulation)
    if order is not None:
        return at_order(model, order)
    try:
        return at_order(model, 1 if simulation.is_linear else simulation.order)
    except ModelError as error:
        raise ModelError(
            f"{error} The order is that of the stoch_simul in {simulation.place}; pass order=1 or --order 1 "
            "for the first."
        ) from None


def to_solve(model: Model, params: object, order: int | None) -> tuple[Model, int]:
    """With the order of its solution, which is 1 unless the caller or a file asks for more."""
    if not requests_of(model).simulation.commands and order in (None, 1):
        return model, 1
    model = as_simulated(model, params, order)
    return model, model.order


def as_estimated(model: Model) -> Model:
    """For work that belongs to the likelihood: a model to which its file's `stoch_simul` does not apply."""
    own = requests_of(model).simulation.commands
    is_same = all(s.is_plain and not (s.problem or s.is_relative or s.extent.shocks) for s in own)
    if is_same and all((1 if each.is_linear else each.order) == model.order for each in own):
        return model
    return _with_simulations(model, (Simulation(model.order),))


def for_estimates(model: Model) -> Model:
    """The model whose results at any `params` are those that a `Mode` would get."""
    return _with_simulations(
        model, tuple(s for s in requests_of(model).simulation.commands if s.for_estimates)
    )


def order_label(model: Model) -> dict[str, Any]:
    """For a result's `attrs`, since the caller may not have chosen the order."""
    return {"order": model.order} if is_of_higher_order(model) else {}


def require_random_shocks(model: Model) -> None:
    """A file for perfect foresight gives its shocks no size, and every result would be zero."""
    if (unmet := requests_of(model).unmet_commands) and not model.active_shocks:
        raise ModelError(
            f"No shock of {model.name} has a standard deviation, and the file's own experiment is beyond "
            f"jaxdsge; {unmet[0]} Give a shock a stderr, or pass paths of the "
            "shocks to simulate."
        )


def _with_simulations(model: Model, commands: tuple[Simulation, ...]) -> Model:
    own = requests_of(model)
    return (
        model
        if commands == own.simulation.commands
        else with_attachment(model, own.with_simulations(commands))
    )


@functools.lru_cache(maxsize=64)
def _with_values(model: Model, simulation: Simulation) -> Model:
    """A parameter that the user has since changed, fixed or freed stays as the user has it."""
    parameters = {parameter.name: parameter for parameter in model.parameters}
    for name, declared, value in simulation.parameters:
        if (own := parameters.get(name)) and declared == (own.value if own.fixed else None):
            # An estimated one stays in `params`, which the estimation's results have to fit.
            parameters[name] = own.replace(scaling=functools.partial(_constant, value))
    changes = {} if simulation.in_logs is None else {"log_variables": simulation.in_logs}
    return model.replace(
        parameters=tuple(parameters.values()),
        shocks={**model.shock_sds, **dict(simulation.shock_sds)},
        correlations={**model.correlations, **dict(simulation.correlations)},
        **changes,
    )


def _constant(value: float, unscaled: Any) -> Any:
    return 0.0 * unscaled + value
