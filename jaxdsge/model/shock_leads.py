"""Future shocks that agents know of.

A term such as `e(+1)` is expected to be zero, so a solution drops it. Where the shock is known ahead, a
variable that equals the shock takes its place in those terms.
"""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from jaxdsge.model.constraints import WithCombinations
from jaxdsge.model.evaluation import WithStaticForm
from jaxdsge.model.expression import Term, as_expression
from jaxdsge.model.lower_bound import extended_levels
from jaxdsge.model.namespaces import Namespace

if TYPE_CHECKING:
    from jaxdsge.model.model import Model
    from jaxdsge.model.signatures import Equations

Rows = dict[str, Any]


def _carrier(shock: str) -> str:
    return f"AUX_LEAD_OF_{shock}"


@dataclasses.dataclass(frozen=True)
class _OnCarriers:
    """Equations or measurements, in which the leads of these shocks are those of their variables."""

    rows: "Equations"
    shocks: tuple[str, ...]

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        return {name: as_expression(row).with_terms(self._moved) for name, row in self.rows(p, x, e).items()}

    def _moved(self, term: Term) -> Term:
        is_lead = term.kind == "shock" and term.shift > 0 and term.name in self.shocks
        return Term("variable", _carrier(term.name), term.shift) if is_lead else term


@dataclasses.dataclass(frozen=True)
class _CombinedOnCarriers(_OnCarriers):
    def given(self, binding: frozenset[str]) -> _OnCarriers:
        assert isinstance(self.rows, WithCombinations)
        return _OnCarriers(self.rows.given(binding), self.shocks)


def _while_binding(rows: "Equations", shocks: tuple[str, ...]) -> _OnCarriers:
    return (_CombinedOnCarriers if isinstance(rows, WithCombinations) else _OnCarriers)(rows, shocks)


@dataclasses.dataclass(frozen=True)
class _WithCarriers(_OnCarriers):
    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        return super().__call__(p, x, e) | {_carrier(s): x[_carrier(s)] - e[s] for s in self.shocks}

    def static(self, p: Namespace, x: Namespace, e: Namespace) -> Rows:
        rows = self.rows.static(p, x, e) if isinstance(self.rows, WithStaticForm) else self.rows(p, x, e)
        return {**rows, **{name: x[name] for name in map(_carrier, self.shocks)}}

    def levels(self, given: Any, p: Namespace | None = None) -> Rows:
        own: Mapping[str, Any] = given(p) if callable(given) else given
        return {**own, **dict.fromkeys(map(_carrier, self.shocks), 0.0)}


def with_leads_of(model: "Model", shocks: Collection[str]) -> "Model":
    """The same model, in which the leads of these shocks count once they are announced."""
    outline = model._outline
    rows = *outline.equations.values(), *outline.observables.values(), *outline.pseudo_observables.values()
    leading = {term.name for row in rows for term in row if term.kind == "shock" and term.shift > 0}
    chosen = tuple(name for name in model.shocks if name in leading and name in shocks)
    return _with_carriers(model, chosen) if chosen else model


@functools.lru_cache(maxsize=32)
def _with_carriers(model: "Model", shocks: tuple[str, ...]) -> "Model":
    equations = _WithCarriers(model.equations, shocks)
    measured = {
        name: _OnCarriers(rows, shocks)
        for name in ("measurement", "pseudo_measurement")
        if (rows := getattr(model, name)) is not None
    }
    return model.replace(
        variables=(*model.variables, *map(_carrier, shocks)),
        equations=equations,
        constraints=[
            dataclasses.replace(each, equations=_while_binding(each.equations, shocks))
            for each in model.constraints
        ],
        **measured,
        **extended_levels(model, equations.levels),
    )
