"""Another policy for some periods of a forecast, or for good."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxdsge.arrays import is_known
from jaxdsge.checks import whole_number
from jaxdsge.errors import JaxdsgeError, ModelError, unknown_name
from jaxdsge.model.evaluation import WithStaticForm
from jaxdsge.model.expression import as_expression, chain
from jaxdsge.model.lower_bound import above_the_bound, extended_levels, mean_of_rate, policy_rule_of
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.observables import PolicyRate
from jaxdsge.model.periods import Date

if TYPE_CHECKING:
    from jaxdsge.model import DataLike
    from jaxdsge.model.model import Model
    from jaxdsge.model.signatures import Equations, Levels

MAX_PERIODS = 1000
Rows = dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Policy:
    """Another policy, for `forecast(..., policy=...)`. It needs `equations`, `parameters` or `hold`.

    Args:
        equations: a function `(p, x, e)` that returns `{name: left - right}`, in place of the model's
            equations of these names.
        parameters: new values by name, for fixed parameters too.
        hold: a level, in model units, at which the model's policy rate is held in place of its rule.
        variables: names of new variables that `equations` defines under those names, such as an average of
            past inflation. They are zero at the steady state, and are tracked through history too.
        start: the first date of the policy; by default the first of the forecast.
        periods: how long it lasts; by default for good.
        announced: True if it is known from the first period of the forecast, or the date when it becomes
            known. By default it is unforeseen until it starts.
        credibility: in each period, the probability that agents give to its going on as announced. Otherwise
            they expect the usual policy from the next period on.
    """

    equations: "Equations | None" = None
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    hold: float | None = None
    variables: tuple[str, ...] | str = ()
    start: Date | None = None
    periods: int | None = None
    announced: bool | Date = False
    credibility: Any = 1.0

    def __post_init__(self) -> None:
        names = self.variables
        object.__setattr__(self, "variables", tuple(names.split() if isinstance(names, str) else names))
        if not isinstance(self.parameters, Mapping) or not callable(self.equations or len):
            raise JaxdsgeError("A policy's parameters are a dict of values, and its equations a function.")
        if not (self.equations or self.parameters or self.hold is not None):
            raise JaxdsgeError("A policy needs equations, parameters or a level to hold. Give one.")
        if self.periods is not None:
            whole_number("The periods of a policy", self.periods, 1, MAX_PERIODS)
        if self.hold is not None and not (isinstance(self.hold, numbers.Real) and math.isfinite(self.hold)):
            raise JaxdsgeError(f"hold is one finite level in model units, not {self.hold!r}.")
        if is_known(belief := self.credibility) and not (
            isinstance(belief, numbers.Real) and 0 <= float(belief) <= 1
        ):
            raise JaxdsgeError(f"credibility is a probability from 0 to 1, not {belief!r}.")

    @functools.cached_property
    def _own_equations(self) -> "Equations | None":
        """Equal to no other policy's, since the values that the function reads may have changed between."""
        return functools.partial(self.equations) if self.equations else None

    def __str__(self) -> str:
        what = [f"{name} = {v:g}" if is_known(v) else f"new {name}" for name, v in self.parameters.items()]
        what += ["new equations"] * bool(self.equations) + [f"the rate held at {self.hold}"] * (
            self.hold is not None
        )
        return ", ".join(what) + (f" for {self.periods} periods" if self.periods else "")


@dataclasses.dataclass(frozen=True)
class _Held:
    rate: PolicyRate
    level: float
    mean: float  # that was taken out of the rate's data, and so of its measurement

    @classmethod
    def of(cls, model: "Model", level: float, data: "DataLike", rate: PolicyRate | None) -> "_Held":
        if rate is None or model.measurement is None:
            raise ModelError(
                f"Model {model.name} has no policy rate to hold. Name it with policy_rate=PolicyRate("
                "observable, shock) or --policy-rate OBSERVABLE SHOCK, or give the policy an equation."
            )
        if rate.observable in model.observation_trends:
            raise ModelError(
                f"{rate.observable} cannot be held, since its observation trend is no part of the equations. "
                "Put the trend in them, as a neutral rate that is a random walk."
            )
        mean = 0.0 if data is None else mean_of_rate(model.checked_data(data), rate, "the held rate")
        return cls(rate, level, mean)

    def rows(self, model: "Model", p: Namespace, x: Namespace, e: Namespace) -> Rows:
        assert model.measurement is not None
        measured = model.measurement(p, x, e)[self.rate.observable]
        return {policy_rule_of(model, self.rate): measured - (self.level - self.mean)}


@dataclasses.dataclass(frozen=True)
class Replacement:
    """Called, it gives the equations of a policy."""

    model: "Model"
    equations: "Equations | None"
    held: _Held | None
    added: tuple[str, ...]

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        rows = self.equations(p, x, e) if self.equations else {}
        if not isinstance(rows, Mapping):
            raise ModelError("A policy's equations must return a dict from names to expressions.")
        known = [*self.model._outline.equations, *self.added]
        for name in (name for name in rows if name not in known):
            raise ModelError(unknown_name("equation", name, known))
        for name in (name for name in self.added if name not in rows):
            raise ModelError(f"The policy's new variable {name} needs an equation of that name.")
        if self.held:
            rows = {**rows, **self.held.rows(self.model, p, x, e)}
        if shared := sorted(rows.keys() & self.model._outline.constrained):
            raise ModelError(
                f"The policy replaces {shared[0]!r}, and so does a constraint whose conditions are written "
                "for the usual equation. Let a rule set a shadow variable that those conditions watch, as "
                "with_lower_bound does, and have the policy replace that rule."
            )
        return above_the_bound(self.model, rows, self.held.level if self.held else None, p, x, e)


@dataclasses.dataclass(frozen=True)
class _WithRoom:
    """The usual equations, with a slope of zero on every further term that the policy has."""

    policy: Replacement

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        rows = dict(self.policy.model.equations(p, x, e))
        for name, row in self.policy(p, x, e).items():
            new, old = as_expression(row), as_expression(rows.get(name, row))
            room = type(new)(0.0, {t: 0.0 for t in new.slopes if t.kind != "step"}, new.why_nonlinear)
            rows[name] = chain(old.value, [(1.0, old), (1.0, room)])
        return rows

    def static(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        own = self.policy.model.equations
        rows = own.static(p, x, e) if isinstance(own, WithStaticForm) else own(p, x, e)
        return {**rows, **{name: x[name] for name in self.policy.added}}

    def levels(self, given: "Levels | Mapping[str, float]", p: Namespace | None = None) -> Rows:
        return {**(given(p) if callable(given) else given), **dict.fromkeys(self.policy.added, 0.0)}  # type: ignore[arg-type]


def prepared(
    model: "Model", policy: Policy, data: "DataLike" = None, rate: PolicyRate | None = None
) -> tuple["Model", Replacement]:
    """The same model, with the states that the policy needs; and the policy's equations.

    A hold is on the model's policy rate, or else on `rate`, as it was before a mean was taken out of `data`.
    """
    if not isinstance(policy, Policy):
        raise JaxdsgeError(f"policy is a jaxdsge.Policy, not a {type(policy).__name__}.")
    held = None if policy.hold is None else _Held.of(model, policy.hold, data, model.policy_rate or rate)
    replacement = Replacement(model, policy._own_equations, held, tuple(policy.variables))
    return _with_room(replacement) if policy.equations or held else model, replacement


@functools.lru_cache(maxsize=32)
def _with_room(policy: Replacement) -> "Model":
    model, equations = policy.model, _WithRoom(policy)
    changes = extended_levels(model, equations.levels)
    return model.replace(variables=(*model.variables, *policy.added), equations=equations, **changes)
