"""To which order a model is solved, and how it is then filtered."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Literal, get_args

from jaxdsge.checks import whole_number
from jaxdsge.errors import ModelError, unknown_name

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

Filter = Literal["kalman", "inversion", "particle"]
PARTICLES, MAX_PARTICLES = 2000, 1_000_000
MAX_STATES_FOR_MOMENTS = 40  # at third order


@dataclasses.dataclass(frozen=True)
class Filtering:
    """What `Model.with_filter` or a .mod file has chosen."""

    kind: Filter | None = None
    partners: tuple[tuple[str, str], ...] = ()  # (observable, the shock that is zero when it is missing)
    opens_slack: bool = False  # as in Dynare, the first period is slack unless the data say that it binds
    starts_slack: bool = False  # each period's first guess: Dynare's filter_use_relaxation
    particles: int = PARTICLES


def check_filtering(filtering: Filtering) -> None:
    kind = filtering.kind
    if kind not in (None, *get_args(Filter)):
        raise ModelError(unknown_name("filter", kind, get_args(Filter)))
    if filtering.partners and kind != "inversion":
        raise ModelError("Only the inversion filter pairs series with shocks. Leave partners out.")
    whole_number("particles", filtering.particles, 2, MAX_PARTICLES)
    if filtering.particles != PARTICLES and kind not in (None, "particle"):
        raise ModelError(f"The {kind} filter has no particles. Leave them out.")


@functools.lru_cache(maxsize=64)
def _at_order(model: "Model", order: int) -> "Model":
    return model.replace(order=order, own_order=model.own_order)


def at_order(model: "Model", order: int | None) -> "Model":
    """The same object each time, so that its compiled code is found again."""
    return (
        model
        if order is None or order == model.order
        else _at_order(model, whole_number("order", order, 1, 3))
    )


def is_of_higher_order(model: "Model") -> bool:
    """A linear model is its first order at any."""
    return model.order > 1 and not model.is_linear


def is_perturbed(model: "Model") -> bool:
    """Whether its likelihood comes from a pruned solution, which for particles may be of first order."""
    return is_of_higher_order(model) or model.filtering.kind == "particle"


def is_inverted(model: "Model") -> bool:
    """Whether the inversion filter is chosen, or applies by default."""
    if model.filtering.kind is not None or not is_of_higher_order(model):
        return model.filtering.kind == "inversion"
    return not series_with_errors(model) and len(model.active_shocks) == len(model.observables)


def is_inverted_linearly(model: "Model") -> bool:
    """Whether the inversion filter works on its linear system, with or without constraints."""
    return model.filtering.kind == "inversion" and not is_of_higher_order(model)


def has_jumps(model: "Model") -> bool:
    """Whether its likelihood jumps where a spell at a constraint changes length."""
    return any(constraint.durations is None for constraint in model.constraints)


def series_with_errors(model: "Model") -> list[str]:
    return [name for name, sd in model.measurement_errors.items() if sd != 0]


def filter_of(model: "Model") -> Filter:
    """The filter of a model that `is_perturbed`: the one that was chosen, or else the one that applies."""
    errors = series_with_errors(model)
    shocks, count, kind = len(model._outline.active_shocks), len(model.observables), model.filtering.kind
    if is_inverted(model):
        return "inversion"
    if kind in (None, "particle") and len(errors) < count:
        raise ModelError(
            f"At order {model.order}, the inversion filter needs as many shocks as observables and no "
            "measurement error, and the particle filter needs a measurement error on every observable. "
            f"{model.name} has {shocks} shock(s), {count} observable(s) and {len(errors)} error(s). Change "
            "those, or match moments."
        )
    return kind or "particle"


def require_moments_fit(model: "Model") -> None:
    lagged = {(t.name, t.shift) for terms in model._outline.equations.values() for t in terms if t.shift < 0}
    if model.order == 3 and not model.is_linear and len(lagged) > MAX_STATES_FOR_MOMENTS:
        raise ModelError(
            f"Moments of third order have a closed form for at most {MAX_STATES_FOR_MOMENTS} lagged "
            f"variables, not {len(lagged)}. Simulate, or use order 2."
        )


def partner_shocks(model: "Model") -> dict[str, str]:
    """For inversion, each observable's shock: as declared, the policy rate's own, and the rest in order."""
    shocks = [name for name in model.shocks if name in model._outline.active_shocks]
    if len(shocks) != len(model.observables) or series_with_errors(model):
        raise ModelError(
            "The inversion filter needs as many shocks as observables, and no measurement error. "
            f"{model.name} has {len(shocks)} shock(s), {len(model.observables)} observable(s) and "
            f"{len(series_with_errors(model))} measurement error(s). Change those, or use another filter."
        )
    rate = model.policy_rate
    pairs = dict(model.filtering.partners)
    if rate and rate.observable not in pairs and rate.shock in set(shocks) - set(pairs.values()):
        pairs[rate.observable] = rate.shock
    for series, shock in pairs.items():
        if series not in model.observables:
            raise ModelError(unknown_name("observable", series, model.observables))
        if shock not in shocks:
            raise ModelError(unknown_name("shock without another partner", shock, shocks))
        shocks.remove(shock)
    return {name: pairs.get(name) or shocks.pop(0) for name in model.observables}
