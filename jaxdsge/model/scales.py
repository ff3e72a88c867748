"""Standard deviations that are scaled in given periods."""

import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import priors
from jaxdsge.model.normal_forms import names_in
from jaxdsge.model.parameters import Parameter
from jaxdsge.model.periods import Date, Frequency, to_period
from jaxdsge.model.signatures import Quantity

if TYPE_CHECKING:
    from jaxdsge.model.model import Model

MAX_SCALES = 2000

# One date, the first and the last, or rows of the data file counted from 1.
Periods: TypeAlias = Date | tuple[Date, Date | None] | range
_PANDEMIC = {
    "quarterly": ("2020Q1", "2020Q2", "2020Q3"),
    "monthly": ("2020-03", "2020-04", "2020-05"),
    "annual": ("2020",),
}


class Scale(NamedTuple):
    """`j` periods after `first`, standard deviations are multiplied by 1 + (size - 1) decay^j."""

    shocks: tuple[str, ...]
    errors: tuple[str, ...]  # the observables whose measurement errors are scaled
    first: pd.Period | int  # a date, or a row of the data file
    last: pd.Period | int | None  # None for ever
    size: Quantity
    decay: Quantity = 1.0
    only: bool = False  # whether these shocks and errors are zero in the periods that no scale names
    is_pandemic: bool = False  # one of those of `with_pandemic`

    def __str__(self) -> str:
        names = [*self.shocks, *(f"the error of {name}" for name in self.errors)]
        listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        first = f"row {self.first}" if isinstance(self.first, int) else str(self.first)
        until = "on" if self.last is None else f"to {self.last}"
        return f"scale of {listed} " + (f"in {first}" if self.last == self.first else f"from {first} {until}")


def with_scale(
    model: "Model",
    periods: Periods,
    size: Quantity | Parameter,
    shocks: str | Sequence[str] | None,
    errors: str | Sequence[str],
    decay: Quantity | Parameter | None,
    only: bool,
) -> "Model":
    first, last = _span_of(periods, model.frequency, decay is not None)
    names = names_in(shocks) if shocks is not None else () if errors else model.shocks
    added = [each for each in (size, decay) if isinstance(each, Parameter) and each not in model.parameters]
    decay = 1.0 if decay is None else decay
    scale = Scale(names, names_in(errors), first, last, _by_name(size), _by_name(decay), bool(only))
    return model.replace(parameters=(*model.parameters, *added), scales=(*model.scales, scale))


def _by_name(value: Quantity | Parameter) -> Quantity:
    return value.name if isinstance(value, Parameter) else value


def _span_of(
    periods: Periods, frequency: Frequency, decays: bool
) -> tuple[pd.Period | int, pd.Period | int | None]:
    """The first and the last period. A scale that decays from one date has no last."""
    if isinstance(periods, range):
        if not periods or periods.step != 1 or periods.start < 1:
            raise ModelError(f"Rows count from 1 and follow each other, as in range(5, 9), not {periods}.")
        return periods[0], periods[-1]
    if not isinstance(periods, tuple | list):
        first = to_period(periods, frequency)
        return first, None if decays else first
    if not isinstance(periods, tuple) or len(periods) != 2:
        raise ModelError(
            f"The periods of a scale are a date, a tuple (first, last) or rows, not {periods!r}."
        )
    return to_period(periods[0], frequency), None if periods[1] is None else to_period(periods[1], frequency)


def check_scales(model: "Model") -> None:
    if len(model.scales) > MAX_SCALES:
        raise ModelError(
            f"A model has at most {MAX_SCALES:,} scales. Let one cover several periods or shocks."
        )
    declared = {parameter.name: parameter for parameter in model.parameters if not parameter.scaling}
    for scale in model.scales:
        _check_names("shock", scale.shocks, model.shocks)
        _check_names("measurement error", scale.errors, list(model.measurement_errors))
        if not scale.shocks + scale.errors:
            raise ModelError("A scale needs a shock or a measurement error to act on. Name one.")
        if scale.last is not None and scale.last < scale.first:
            raise ModelError(f"The {scale} ends before it begins. Swap the two.")
        for what, given, most in (
            (f"The {scale}", scale.size, math.inf),
            (f"The decay of the {scale}", scale.decay, 1),
        ):
            value = declared[given].value if isinstance(given, str) and given in declared else given
            is_computed = isinstance(value, str) or callable(value)
            if not is_computed and not (
                isinstance(value, numbers.Real) and 0 <= float(value) <= most and math.isfinite(value)
            ):
                allowed = "from 0 to 1" if most == 1 else "finite and not negative"
                raise ModelError(f"{what} is {value!r}. It must be a number that is {allowed}.")


def _check_names(kind: str, names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise ModelError(unknown_name(kind, name, known))


def has_pandemic_scales(scales: Sequence[Scale]) -> bool:
    return any(scale.is_pandemic for scale in scales)


def with_pandemic(model: "Model") -> "Model":
    """Lenza and Primiceri's (2022): a free scale in each of the first periods, and then a decay."""
    if has_pandemic_scales(model.scales):
        return model
    scales, parameters = [], []
    for date in (to_period(text, model.frequency) for text in _PANDEMIC[model.frequency]):
        name = f"scale_{date}".replace("-", "_")
        # A tail that falls as the inverse cube lets the data choose a scale of 2 or of 50.
        prior = priors.InverseGamma(4.0, math.inf)
        text = f"Scale of all shocks in {date}"
        parameters.append(Parameter(name, 4.0, prior, description=text, tex=rf"s_{{\mathrm{{{date}}}}}"))
        scales.append(Scale(model.shocks, (), date, date, name, is_pandemic=True))
    text = "Share of the pandemic's excess scale that is left a period later"
    decay = Parameter("scale_decay", 0.6, priors.Beta(0.6, 0.2), description=text, tex=r"\rho_s")
    scales[-1] = scales[-1]._replace(last=None, decay=decay.name)
    return model.replace(parameters=(*model.parameters, *parameters, decay), scales=(*model.scales, *scales))
