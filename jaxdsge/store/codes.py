"""The codes that set a variant of a model apart in the names of its files."""

from collections.abc import Sequence

from jaxdsge.model import Estimable, Model
from jaxdsge.model.filtering import PARTICLES
from jaxdsge.model.lower_bound import floor_of
from jaxdsge.model.scales import has_pandemic_scales


def model_codes(model: Estimable) -> dict[str, str]:
    """The user's own labels, and what the declarations say. Saved runs are found by these: change none."""
    inner = model.dsge_model
    declared = {} if inner is None else _of_shocks(inner) | _of_constraints(inner) | _of_approximation(inner)
    return {**model.options, **{code: text for code, text in declared.items() if text}}


def _of_shocks(model: Model) -> dict[str, str | None]:
    def listed(shocks: Sequence[str]) -> str:
        return "all" if shocks and shocks == model.active_shocks else "+".join(shocks)

    return {
        "pandemic": "yes" if has_pandemic_scales(model.scales) else None,
        "t": listed(model.student_t),
        "sv": listed(model.stochastic_volatility),
    }


def _of_constraints(model: Model) -> dict[str, str | None]:
    floor = floor_of(model.equations)
    return {
        "bound": None if floor is None else f"{floor:g}",
        "durations": "given" if any(each.durations is not None for each in model.constraints) else None,
        "constraints": "none" if model.drops_constraints else None,
    }


def _of_approximation(model: Model) -> dict[str, str | None]:
    """Where it is not the one that the model was written with."""
    codes: dict[str, str | None] = {}
    if (filtering := model.filtering) != model.own_filtering:
        codes["filter"] = filtering.kind
        codes["particles"] = None if filtering.particles == PARTICLES else str(filtering.particles)
    if model.order not in (1, model.own_order):
        codes["order"] = str(model.order)
    return codes
