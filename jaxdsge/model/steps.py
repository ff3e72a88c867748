"""The nonlinear steps of a model's formulas, for what needs more than their first derivatives.

While they are recorded, each step's result is its first-order expansion plus a remainder, and that remainder
is a term of its own. So every formula is exactly linear in variables, shocks and remainders.
"""

import contextlib
from collections.abc import Iterable, Iterator

from jaxdsge.model.expression import Expression, Step, Term, tape


@contextlib.contextmanager
def recording() -> Iterator[list[Step]]:
    token = tape.set(steps := [])  # type: ignore[var-annotated]
    try:
        yield steps
    finally:
        tape.reset(token)


def dated(steps: list[Step], term: Term) -> Step:
    """The step whose remainder is `term`, with its operands moved to that date."""
    step = steps[int(term.name)]
    if not (shift := term.shift - step.date):
        return step

    def moved(term: Term) -> Term:
        return term.shifted(shift) if term.held else term._replace(shift=term.shift + shift)

    return Step(step.kind, tuple(operand.with_terms(moved) for operand in step.operands), term.shift)


def unrolled(steps: list[Step], terms: Iterable[Term]) -> dict[Term, Step]:
    """The steps behind the remainders among `terms`, each after those that it uses."""
    found: dict[Term, Step] = {}
    pending = [term for term in terms if term.kind == "step"]
    while pending:
        if (term := pending.pop()) not in found:
            found[term] = dated(steps, term)
            pending += [inner for inner in terms_of(found[term].operands) if inner.kind == "step"]
    return dict(sorted(found.items(), key=lambda item: (int(item[0].name), item[0])))


def terms_of(rows: Iterable[Expression]) -> list[Term]:
    return list(dict.fromkeys(term for row in rows for term in row.slopes))
