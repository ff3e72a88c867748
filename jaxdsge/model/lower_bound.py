"""A model with a floor on its policy rate that agents foresee, made from one without.

The rule comes to set a shadow rate, and the rate is that or the floor. Lags of the rate in the rule stay the
rate's own.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdsge.arrays import is_known
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.constraints import Constraint
from jaxdsge.model.evaluation import WithStaticForm
from jaxdsge.model.expression import Condition, Expression, Operand, Term, as_expression
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.observables import PolicyRate

if TYPE_CHECKING:
    from jaxdsge.model.dataset import Data
    from jaxdsge.model.model import Model
    from jaxdsge.model.signatures import Levels

NAME, SERIES = "lower_bound", "shadow_rate"
Rows = dict[str, Any]


def chosen_policy(model: "Model", floor: bool | float | PolicyRate) -> PolicyRate:
    policy = floor if isinstance(floor, PolicyRate) else model.policy_rate
    if policy is None:
        raise ModelError(
            f"Model {model.name} has no policy rate. Pass floor=PolicyRate(observable, shock, floor), or on "
            "the command line --policy-rate OBSERVABLE SHOCK."
        )
    level = policy.floor if floor is True or floor is policy else floor
    if floor is True and level == -math.inf:
        raise ModelError(
            f"Model {model.name} declares no floor for {policy.observable}. Give a finite level in model "
            "units."
        )
    if isinstance(level, bool) or not isinstance(level, numbers.Real) or not math.isfinite(level):
        raise ModelError(f"floor is True, a finite level in model units or a PolicyRate, not {level!r}.")
    for kind, name, known in (
        ("observable", policy.observable, model.observables),
        ("shock", policy.shock, model.shocks),
    ):
        if name not in known:
            raise ModelError(unknown_name(kind, name, known))
    return dataclasses.replace(policy, floor=float(level))


@dataclasses.dataclass(frozen=True)
class _Bounded:
    """Called, it gives the equations while the floor does not bind."""

    model: "Model"
    policy: PolicyRate
    rate: str
    rule: str
    identity: tuple[str, str] | None  # as in `Rule`
    mean: float = 0.0  # that was taken out of the rate's data, and so of its measurement

    @property
    def shadow(self) -> str:
        return f"{self.rate}_shadow"

    def _in_shadow(self, row: Operand) -> Expression:
        """`row` with the shadow rate in place of today's rate. The two have one steady state."""
        row, today = as_expression(row), Term("variable", self.rate, 0)
        slopes = {(t._replace(name=self.shadow) if t == today else t): s for t, s in row.slopes.items()}
        slopes = {term: slope for term, slope in slopes.items() if term.kind != "step"}
        return Expression(row.value, slopes, row.why_nonlinear, row.magnitude)

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        rows = dict(self.model.equations(p, x, e))
        return rows | {self.rule: self._in_shadow(rows[self.rule]), NAME: x[self.rate] - x[self.shadow]}  # type: ignore[arg-type]

    def static(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        own = self.model.equations
        rows = own.static(p, x, e) if isinstance(own, WithStaticForm) else own(p, x, e)
        return {**rows, NAME: x[self.rate] - x[self.shadow]}

    def _measured(self, p: Namespace, x: Namespace, e: Namespace) -> Expression:
        assert self.model.measurement is not None
        return self.of_rate(self.model.measurement(p, x, e)[self.policy.observable], p, x, e) + self.mean

    def of_rate(self, row: Any, p: Namespace, x: Namespace, e: Namespace) -> Expression:
        """`row` with the rate in place of any variable that restates it, so that its shadow can follow."""
        row = as_expression(row)
        if self.identity is None:
            return row
        name, restated = self.identity[0], Term("variable", self.identity[1], 0)
        if restated not in row.slopes:
            return row
        identity = as_expression(self.model.equations(p, x, e)[name])  # type: ignore[operator]
        return row - identity * (row.slopes[restated] / identity.slopes[restated])

    def at_floor(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        return {NAME: self._measured(p, x, e) - self.policy.floor}

    def binds(self, p: Namespace, x: Namespace, e: Namespace) -> Condition:
        return self._in_shadow(self._measured(p, x, e)) < self.policy.floor

    def pseudo_measurement(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        own = self.model.pseudo_measurement
        return {**(own(p, x, e) if own else {}), SERIES: self._in_shadow(self._measured(p, x, e))}

    def levels(self, given: "Levels | Mapping[str, float]", p: Namespace | None = None) -> Rows:
        levels = given(p) if callable(given) else given  # type: ignore[arg-type]
        return {**levels, self.shadow: levels[self.rate]}


def extended_levels(model: "Model", extended: Callable[..., Rows]) -> dict[str, Any]:
    """The model's steady state or its guess, as arguments of `replace`, after `extended(given, p)`."""
    return {
        name: functools.partial(extended, given) if callable(given) else extended(given)
        for name in ("steady_state", "steady_state_guess")
        if (given := getattr(model, name)) is not None
    }


@functools.lru_cache(maxsize=32)
def with_lower_bound(model: "Model", policy: PolicyRate, rule: str | None) -> "Model":
    if any(constraint.name == NAME for constraint in model.constraints):
        raise ModelError(f"Model {model.name} has its lower bound already. Leave the floor out.")
    rule, rate, identity = rule_of(model, policy, rule)
    bounded = _Bounded(model, policy, rate, rule, identity)
    units = model.observable(policy.observable)
    series = dataclasses.replace(units, name=SERIES, description="Shadow rate", inputs=(), forward=None)
    return model.replace(
        variables=(*model.variables, bounded.shadow),
        log_variables=(*model.log_variables, *[bounded.shadow] * (rate in model.log_variables)),
        equations=bounded,
        pseudo_measurement=bounded.pseudo_measurement,
        constraints=(*model.constraints, Constraint(NAME, bounded.at_floor, bounded.binds)),
        series=(*model.series, series),
        policy_rate=policy,
        **extended_levels(model, bounded.levels),
    )


def floor_of(equations: object) -> float | None:
    """The floor, if `with_lower_bound` made these equations."""
    return equations.policy.floor if isinstance(equations, _Bounded) else None


def for_means_of(model: "Model", data: "Data") -> "Model":
    """`model` with its lower bound on the rate as it was before any mean was taken out of these data."""
    bounded = _bound_of(model)
    if bounded is None or data.means is None:
        return model
    mean = mean_of_rate(data, bounded.policy, "the lower bound")
    return model if mean == bounded.mean else _with_mean(model, mean)


def mean_of_rate(data: "Data", rate: PolicyRate, level: str) -> float:
    """What was taken out of the rate's data, which an equation that names a `level` of it must put back."""
    if data.means is None:
        return 0.0
    if not is_known(data.means):
        raise ModelError(
            f"The mean that was taken out of the data places {level}, so it must be known when the "
            "model is compiled. Close over the data, and do not pass them as an argument under jit or vmap."
        )
    return float(np.asarray(data.means)[data.observables.index(rate.observable)])


def bounded_series(model: "Model") -> str | None:
    """The observable that has a lower bound from `with_lower_bound`."""
    bounded = _bound_of(model)
    return None if bounded is None else bounded.policy.observable


def _bound_of(model: "Model") -> _Bounded | None:
    owners = (getattr(constraint.binds, "__self__", None) for constraint in model.constraints)
    return next((owner for owner in owners if isinstance(owner, _Bounded)), None)


@functools.lru_cache(maxsize=32)
def _with_mean(model: "Model", mean: float) -> "Model":
    old = _bound_of(model)
    assert old is not None
    new, shown = dataclasses.replace(old, mean=mean), model.pseudo_measurement
    return model.replace(
        constraints=[
            dataclasses.replace(each, equations=new.at_floor, binds=new.binds) if each.name == NAME else each
            for each in model.constraints
        ],
        pseudo_measurement=new.pseudo_measurement if shown == old.pseudo_measurement else shown,
    )


def policy_rule_of(model: "Model", rate: PolicyRate) -> str:
    """The name of the equation that a held rate replaces."""
    return bounded.rule if (bounded := _bound_of(model)) else rule_of(model, rate).name


def above_the_bound(
    model: "Model", rows: Mapping[str, Any], hold: float | None, p: Namespace, x: Namespace, e: Namespace
) -> Rows:
    """A policy's equations. Under a lower bound its rule sets the shadow rate, as the usual one does."""
    bounded = _bound_of(model)
    if bounded is None or bounded.rule not in rows:
        return dict(rows)
    if hold is not None and hold < bounded.policy.floor:
        raise ModelError(
            f"The rate cannot be held at {hold:g}, below its floor of {bounded.policy.floor:g}. Raise it, or "
            "drop the lower bound."
        )
    rows = {**rows, bounded.rule: bounded.of_rate(rows[bounded.rule], p, x, e)}
    terms = rows[bounded.rule].slopes
    if Term("variable", bounded.shadow, 0) in terms:
        return dict(rows)
    if Term("variable", bounded.rate, 0) not in terms:
        raise ModelError(
            f"The policy's {bounded.rule!r} does not hold today's {bounded.rate}, so it does not say when "
            f"the lower bound ceases to bind. Write a target as x.{bounded.shadow} - x.{bounded.rate} - gap, "
            "with a gap that is positive when the rate should rise."
        )
    return {**rows, bounded.rule: bounded._in_shadow(rows[bounded.rule])}


class Rule(NamedTuple):
    name: str
    rate: str
    identity: tuple[str, str] | None  # the equation and the variable by which the rate is measured, if any


def rule_of(model: "Model", policy: PolicyRate, given: str | None = None) -> Rule:
    """The rule holds the rate, with its shock or a process of that."""
    rows, measured = model._outline.equations, set(model._outline.observables[policy.observable])
    rate = Term("variable", min((term.name for term in measured), default=""), 0)
    is_average = model.observable(policy.observable).aggregation == "average"
    span = model.span_of(policy.observable) if is_average else 1
    if measured != {rate.shifted(-lag) for lag in range(span)}:
        raise ModelError(
            f"{policy.observable} must measure one variable of today for its rule to be found. Write out the "
            "equations of the constraint or the policy."
        )
    identity = None
    if (restated := _restated(model, rate)) and restated[0] != given:
        identity, rate = (restated[0], rate.name), restated[1]
    with_rate = [name for name, terms in rows.items() if rate in terms and name not in (identity or ())[:1]]
    if given is not None:
        if given not in with_rate:
            raise ModelError(unknown_name(f"equation that holds {rate.name}:", given, with_rate))
        return Rule(given, rate.name, identity)
    shocked = [name for name, terms in rows.items() if Term("shock", policy.shock, 0) in terms]
    driven = {t for name in shocked for t in rows[name] if t == Term("variable", t.name, 0)}
    found = [name for name in shocked if name in with_rate] or [n for n in with_rate if rows[n] & driven]
    if len(found) != 1:
        raise ModelError(
            f"It is not clear which equation sets {rate.name}. Name the policy rule, as in "
            f"model.with_lower_bound(rule=...), among: {', '.join(found or with_rate)}."
        )
    faced = sorted(term.name for term in rows[found[0]] & driven if _is_faced(model, term))
    if faced and found[0] not in shocked and _holding(model, rate) == found:
        raise ModelError(
            f"To bound or hold {rate.name} would change nothing else, since agents face {faced[0]} and not "
            f"{rate.name}. Let {policy.observable} measure that rate, with any error declared as a "
            f"measurement error. To bound the observed series alone, pass rule={found[0]!r}."
        )
    return Rule(found[0], rate.name, identity)


def _holding(model: "Model", variable: Term) -> list[str]:
    """The equations that hold it at any date."""
    rows = model._outline.equations
    return [name for name, terms in rows.items() if any(term[:2] == variable[:2] for term in terms)]


def _is_faced(model: "Model", rate: Term) -> bool:
    """Whether it is in any equation beside its rule and the one that restates it."""
    return len(_holding(model, rate)) > 2


def _restated(model: "Model", measured: Term) -> tuple[str, Term] | None:
    """The equation and the rate, if `measured` only restates one that agents face, as in robs = 4 * r + 1.

    A bound on `measured` alone would leave the economy as it was.
    """
    rows, own = model._outline.equations, _holding(model, measured)
    if len(own) != 1 or len(others := rows[own[0]] - {measured}) != 1:
        return None
    (rate,) = others
    return (own[0], rate) if _is_faced(model, rate) and rate == Term("variable", rate.name, 0) else None
