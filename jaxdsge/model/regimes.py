"""Parameters that switch at a date, and when agents learn of it."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxdsge.errors import ModelError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.periods import Date, to_period

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

MAX_NOTICE = 60  # periods between a regime's announcement and its start


class Regime(NamedTuple):
    start: pd.Period
    parameters: tuple[tuple[str, str], ...]  # (name in the equations, parameter that supplies it from now on)
    announced: pd.Period | None = None  # from when agents know of it, if that is before it starts


def with_regime(model: "Model", start: Date, changes: Mapping[str, Any]) -> "Model":
    date = to_period(start, model.frequency)
    if model.regimes and date <= model.regimes[-1].start:
        raise ModelError(f"Add regimes in order of date: {date} is not after {model.regimes[-1].start}.")
    added = {}
    for name, change in changes.items():
        new = model.parameter(name).changed(change)
        tex = new.tex and rf"{{{new.tex}}}^{{\mathrm{{{date}}}}}"
        added[name] = new.replace(name=f"{name}_{date}".replace("-", "_"), tex=tex)
    regime = Regime(date, tuple((name, new.name) for name, new in added.items()))
    return model.replace(parameters=(*model.parameters, *added.values()), regimes=(*model.regimes, regime))


def require_in_force(model: "Model", names: Collection[str], regime: int) -> None:
    """Refuse new values for parameters that others have replaced by the time of this `regime`."""
    suppliers: dict[str, list[str]] = {}
    for each in model.regimes[:regime]:
        for name, source in each.parameters:
            suppliers.setdefault(name, [name]).append(source)
    for *replaced, current in suppliers.values():
        if name := next((name for name in replaced if name in names), ""):
            raise ModelError(
                f"A new value of {name} would have no effect, since {current} has taken its place by then. "
                f"Change {current}."
            )


def with_announcement(model: "Model", date: Date) -> "Model":
    if not model.regimes:
        raise ModelError("There is no regime to announce. Add one with with_regime.")
    last, announced = model.regimes[-1], to_period(date, model.frequency)
    if not 0 < last.start.ordinal - announced.ordinal <= MAX_NOTICE:
        raise ModelError(
            f"The regime of {last.start} is announced 1 to {MAX_NOTICE} periods before, not in {announced}."
        )
    if len(model.regimes) > 1 and announced < (model.regimes[-2].announced or model.regimes[-2].start):
        raise ModelError(
            f"Regimes become known in order of date, and {announced} is before the last one did."
        )
    return model.replace(regimes=(*model.regimes[:-1], last._replace(announced=announced)))
