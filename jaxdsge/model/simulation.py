"""A .mod file's `stoch_simul`, which sets the defaults of solutions, responses, moments and simulations."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxdsge.checks import whole_number
from jaxdsge.errors import ModelError
from jaxdsge.model.filtering import at_order, is_of_higher_order

if TYPE_CHECKING:
    from jaxdsge.model.model import Model


@dataclasses.dataclass(frozen=True)
class Extent:
    """How much of each result a file asks for; empty where it does not say."""

    horizon: int = 0  # irf
    lags: int = 0  # ar
    periods: int = 0
    shocks: tuple[str, ...] = ()  # irf_shocks
    share_horizons: tuple[int, ...] = ()  # conditional_variance_decomposition


@dataclasses.dataclass(frozen=True)
class Simulation:
    """One such command. A file that has none gets one at the order of its estimation."""

    order: int
    place: str | None = None
    is_linear: bool = False  # then its order changes no solution
    is_relative: bool = False  # relative_irf
    for_estimates: bool = True  # not so if it comes before the file's estimation
    problem: str | None = None  # why it cannot be carried out
    extent: Extent = Extent()
    has_first_order_variances: bool = False  # as Dynare's theoretical ones are at order 2 without pruning
    # Where the values in force at it are not the model's:
    parameters: tuple[
        tuple[str, float | None, float], ...
    ] = ()  # (name, the model's unless estimated, its own)
    shock_sds: tuple[tuple[str, Any], ...] = ()
    correlations: tuple[tuple[tuple[str, str], Any], ...] = ()
    in_logs: bool | None = None
    filters: tuple[float | None, tuple[float, float] | None] | None = None  # hp_filter and bandpass_filter

    @property
    def is_plain(self) -> bool:
        """Whether it has the model's own values."""
        return not (self.parameters or self.shock_sds or self.correlations) and self.in_logs is None


def simulation_of(model: "Model", params: object) -> Simulation | None:
    """The file's first, or for a `Mode` or a `Posterior` the first that follows the estimation."""
    own = model.file_options.simulations
    return next((each for each in own if each.for_estimates or isinstance(params, Mapping)), None)


def extent_of(model: "Model", params: object) -> Extent:
    return simulation.extent if (simulation := simulation_of(model, params)) else Extent()


def as_simulated(model: "Model", params: object, order: int | None) -> "Model":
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


def to_solve(model: "Model", params: object, order: int | None) -> "tuple[Model, int]":
    """With the order of its solution, which is 1 unless the caller or a file asks for more."""
    if not model.file_options.simulations and order in (None, 1):
        return model, 1
    model = as_simulated(model, params, order)
    return model, model.order


def as_estimated(model: "Model") -> "Model":
    """For work that belongs to the likelihood: a model to which its file's `stoch_simul` does not apply."""
    own = model.file_options.simulations
    is_same = all(s.is_plain and not (s.problem or s.is_relative or s.extent.shocks) for s in own)
    if is_same and all((1 if each.is_linear else each.order) == model.order for each in own):
        return model
    return _with_simulations(model, (Simulation(model.order),))


def for_estimates(model: "Model") -> "Model":
    """The model whose results at any `params` are those that a `Mode` would get."""
    return _with_simulations(model, tuple(s for s in model.file_options.simulations if s.for_estimates))


def with_order(model: "Model", order: int) -> "Model":
    """Its likelihood and all its results at this order."""
    model, own = at_order(model, order), model.file_options.simulations
    changed = (
        dataclasses.replace(
            each,
            order=order,
            problem=None if each.order > 3 else each.problem,
            has_first_order_variances=False,
        )
        for each in own
    )
    return _with_simulations(model, tuple(changed))


def order_label(model: "Model") -> dict[str, Any]:
    """For a result's `attrs`, since the caller may not have chosen the order."""
    return {"order": model.order} if is_of_higher_order(model) else {}


def require_random_shocks(model: "Model") -> None:
    """A file for perfect foresight gives its shocks no size, and every result would be zero."""
    if model.file_options.unmet_commands and not model._outline.active_shocks:
        raise ModelError(
            f"No shock of {model.name} has a standard deviation, and the file's own experiment is beyond "
            f"jaxdsge; {model.file_options.unmet_commands[0]} Give a shock a stderr, or pass paths of the "
            "shocks to simulate."
        )


@functools.lru_cache(maxsize=64)
def _with_simulations(model: "Model", simulations: tuple[Simulation, ...]) -> "Model":
    """The same object each time, so that its compiled code is found again."""
    if simulations == model.file_options.simulations:
        return model
    return model.replace(file_options=dataclasses.replace(model.file_options, simulations=simulations))


@functools.lru_cache(maxsize=64)
def _with_values(model: "Model", simulation: Simulation) -> "Model":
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
