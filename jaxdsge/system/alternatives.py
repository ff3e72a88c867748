"""A model's constraints at one parameter vector: the other regimes' matrices, and the conditions."""

import dataclasses
from collections.abc import Collection

from jaxdsge.arrays import Array, tree
from jaxdsge.errors import ModelError
from jaxdsge.model import Model
from jaxdsge.model.constraints import alternatives, binding_sets, conditions
from jaxdsge.model.expression import Expression, Scalar, Term, plus
from jaxdsge.model.steps import recording, terms_of, unrolled
from jaxdsge.solvers import Structural
from jaxdsge.solvers.regimes import FUNCTIONS, Conditions
from jaxdsge.system.assembly import Point, fill, shift_of_origin, structural_form
from jaxdsge.system.layout import Layout, in_measurement


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Alternatives:
    equations: tuple[Structural, ...]  # of each regime in which something binds
    forms: Array  # that the conditions watch: rows on [1; states; shocks]
    conditions: Conditions
    horizon: int = dataclasses.field(metadata={"static": True})


def alternatives_at(model: Model, layout: Layout, point: Point, unmet: Collection[str]) -> Alternatives:
    """`unmet` is as for `structural_form`."""
    systems = []
    for binding in binding_sets(model)[1:]:
        rows = alternatives(model, binding, point.p, point.levels)
        bound = point._replace(equations=point.equations | rows)
        systems.append(structural_form(model, layout, bound, [*rows, *unmet]))
    # Agents look at least as far ahead as any series does.
    series = [*model._outline.observables.values(), *model._outline.pseudo_observables.values()]
    reach = [1 + term.shift for terms in series for term in terms]
    horizon = max([constraint.horizon for constraint in model.constraints] + reach)
    return Alternatives(tuple(systems), *_conditions(model, layout, point), horizon)


def _conditions(model: Model, layout: Layout, point: Point) -> tuple[Array, Conditions]:
    with recording() as tape:
        tests = conditions(model, point.p, point.levels)
    rows, described = [test.gap for test in tests], []
    steps = unrolled(tape, terms_of(rows))
    for step in steps.values():
        if step.kind not in FUNCTIONS:
            raise ModelError(
                "A constraint's condition can hold sums, products, powers, exp and log. Give the value of "
                "any other function a variable of its own."
            )
        described.append((str(step.kind), tuple(range(len(rows), len(rows) + len(step.operands)))))
        rows += step.operands
    terms = [Term("variable", name, 0) for name in layout.states]
    terms += [*(Term("shock", name, 0) for name in layout.shocks), *steps]
    column: dict[Term | None, int] = {term: i for i, term in enumerate(terms, 2)}
    entries: dict[tuple[int, ...], Scalar] = {}
    for i, row in enumerate(rows):
        entries[i, 0], entries[i, 1] = row.value, plus(row.value, shift_of_origin(row, point.offsets))
        for term, slope in row.slopes.items():
            entries[i, column[term if term.kind == "step" else in_measurement(term)]] = slope
    matrix, linear = fill((len(rows), len(terms) + 2), entries), len(terms) + 2 - len(steps)
    sizes = fill((len(tests),), {(i,): _size(test.gap) for i, test in enumerate(tests)})
    strict = tuple(test.is_strict for test in tests)
    return matrix[:, 1:linear], Conditions(matrix[:, linear:], matrix[:, 0], sizes, tuple(described), strict)


def _size(gap: Expression) -> Scalar:
    return plus(gap.magnitude, abs(gap.value))  # type: ignore[arg-type]
