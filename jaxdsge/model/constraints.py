"""Occasionally binding constraints: other equations that hold while a condition does."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from jaxdsge.checks import whole_number
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.evaluation import arguments_of, expressions
from jaxdsge.model.expression import Condition, Expression, Scalar
from jaxdsge.model.namespaces import Namespace, call_model_function
from jaxdsge.model.periods import Frequency, to_period

if TYPE_CHECKING:
    from jaxdsge.model.model import Model
    from jaxdsge.model.signatures import Equations, Test

MAX_CONSTRAINTS = 4  # each doubles the number of regimes
HORIZON, MAX_HORIZON = 200, 2000
# By date, or for undated data by row from 0: how many periods the spell is expected to last, today included.
Durations = tuple[tuple[pd.Period | int, int], ...]


@runtime_checkable
class WithCombinations(Protocol):
    """Alternatives that depend on which other constraints bind, as a .mod file's can."""

    def given(self, binding: frozenset[str]) -> "Equations": ...


@dataclasses.dataclass(frozen=True)
class Constraint:
    """What `Model.with_constraint` and `Model.with_durations` have declared."""

    name: str
    equations: "Equations"
    binds: "Test"
    relaxes: "Test | None" = None
    horizon: int = HORIZON
    durations: Durations | None = None


def check_constraints(constraints: Sequence[Constraint]) -> None:
    names = [constraint.name for constraint in constraints]
    if len(names) > MAX_CONSTRAINTS:
        raise ModelError(f"A model has at most {MAX_CONSTRAINTS} constraints, not {len(names)}.")
    for constraint in constraints:
        name = constraint.name
        if not isinstance(name, str) or not name or names.count(name) > 1:
            raise ModelError(f"Each constraint needs a name of its own, which {name!r} is not.")
        if not all(map(callable, (constraint.equations, constraint.binds, constraint.relaxes or len))):
            raise ModelError(f"The equations and conditions of {name} must be functions of (p, x, e).")
        whole_number(f"The horizon of {name}", constraint.horizon, 2, MAX_HORIZON)


def binding_sets(model: "Model") -> list[frozenset[str]]:
    """The constraints that bind in each regime. Bit i of a regime's number stands for constraint i."""
    names = [constraint.name for constraint in model.constraints]
    return [
        frozenset(name for bit, name in enumerate(names) if regime >> bit & 1)
        for regime in range(2 ** len(names))
    ]


def alternatives(
    model: "Model", binding: frozenset[str], p: Namespace, levels: Mapping[str, Scalar] | None
) -> dict[str, Expression]:
    """The equations that take the place of others of the same name while these constraints bind."""
    rows: dict[str, Expression] = {}
    for constraint in (each for each in model.constraints if each.name in binding):
        function = constraint.equations
        combines = isinstance(function, WithCombinations)
        own = expressions(model, function.given(binding) if combines else function, p, levels)  # type: ignore[attr-defined]
        if not own:
            raise ModelError(f"The constraint {constraint.name} replaces no equation. Give it one.")
        if not combines and (shared := sorted(own.keys() & rows.keys())):
            raise ModelError(
                f"{constraint.name} and another constraint both replace {shared[0]!r}. Give the quantity a "
                "second variable, and bound one by each."
            )
        rows |= own
    return rows


def conditions(model: "Model", p: Namespace, levels: Mapping[str, Scalar] | None) -> list[Condition]:
    """When each constraint comes to bind, and then when each relaxes."""

    def tested(name: str, test: "Test") -> Condition:
        found = call_model_function(test, *arguments_of(model, p, levels))
        if not isinstance(found, Condition) or not found.gap.slopes:
            raise ModelError(
                f"A condition of {name} must compare variables, as in lambda p, x, e: x.r < p.floor."
            )
        if leads := [term for term in found.gap.slopes if term.shift > 0 and term.kind != "step"]:
            raise ModelError(
                f"A condition of {name} holds the expectation {leads[0]}. Give that a variable of its own."
            )
        return found

    binds = [tested(each.name, each.binds) for each in model.constraints]
    return binds + [
        tested(each.name, each.relaxes) if each.relaxes else Condition(-own.gap, not own.is_strict)
        for each, own in zip(model.constraints, binds, strict=True)
    ]


def with_durations(
    constraints: tuple[Constraint, ...], given: Any, name: str | None, frequency: Frequency | None
) -> tuple[Constraint, ...]:
    names = [constraint.name for constraint in constraints]
    if not names:
        raise ModelError("Durations need a constraint. Add one with with_constraint or with_lower_bound.")
    if (name := names[0] if name is None and len(names) == 1 else name) not in names:
        raise ModelError(unknown_name("constraint", name, names))
    horizon, durations = constraints[names.index(name)].horizon, {}
    try:
        pairs = list(given.items() if isinstance(given, Mapping | pd.Series) else enumerate(given))
    except TypeError:
        raise ModelError("durations is a dict or Series by date, or a list with one for each row.") from None
    for date, length in pairs:
        is_row = isinstance(date, numbers.Integral) and frequency != "annual"
        if isinstance(length, float) and length.is_integer():
            length = int(length)
        at = int(date) if is_row else to_period(date, frequency)
        if at in durations:
            raise ModelError(f"The durations give {at} twice. Give each date once.")
        durations[at] = whole_number(f"The duration in {date}", length, 0, horizon - 1)
    return tuple(
        dataclasses.replace(each, durations=tuple(durations.items())) if each.name == name else each
        for each in constraints
    )
