"""How the likelihood of a model that is not linear is computed."""

import dataclasses
from typing import TYPE_CHECKING, Literal, get_args

from jaxdsge.errors import ModelError, unknown_name

if TYPE_CHECKING:
    from jaxdsge.spec.model import Model

Filter = Literal["kalman", "inversion"]


@dataclasses.dataclass(frozen=True)
class Filtering:
    """What `Model.with_filter` or a .mod file has chosen."""

    kind: Filter | None = None
    partners: tuple[tuple[str, str], ...] = ()  # (observable, the shock that is zero when it is missing)
    reads_bound: bool = True  # whether a series that a constraint pins says if it binds; not so in Dynare
    starts_slack: bool = False  # each period's first guess: Dynare's filter_use_relaxation


def check_filtering(model: "Model") -> None:
    kind = model.filtering.kind
    if kind not in (None, *get_args(Filter)):
        raise ModelError(unknown_name("filter", kind, get_args(Filter)))
    if model.filtering.partners and kind != "inversion":
        raise ModelError("Only the inversion filter pairs series with shocks. Leave partners out.")
    if kind == "inversion" and not model.constraints:
        raise ModelError("The inversion filter is for a model with a constraint. Leave it out.")


def partner_shocks(model: "Model") -> dict[str, str]:
    """For inversion, each observable's shock: as declared, the policy rate's own, and the rest in order."""
    shocks = [name for name in model.shocks if name in model._outline.active_shocks]
    if len(shocks) != len(model.observables) or model.measurement_errors:
        raise ModelError(
            "The inversion filter needs as many shocks as observables, and no measurement error. "
            f"{model.name} has {len(shocks)} shock(s), {len(model.observables)} observable(s) and "
            f"{len(model.measurement_errors)} measurement error(s). Change those, or use another filter."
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
