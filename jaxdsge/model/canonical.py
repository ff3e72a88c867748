"""Equations given as the entries of gensys's matrices, for models ported from DSGE.jl."""

import collections
import dataclasses
from collections.abc import Callable, Sequence

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model.expression import Expression, Scalar, as_expression
from jaxdsge.model.namespaces import Namespace


@dataclasses.dataclass
class Entries:
    """The non-zero entries of `g0 s = g1 s(-1) + c + psi e + pi eta`, keyed by (equation, column) names."""

    g0: dict[tuple[str, str], Scalar] = dataclasses.field(default_factory=dict)
    g1: dict[tuple[str, str], Scalar] = dataclasses.field(default_factory=dict)
    c: dict[str, Scalar] = dataclasses.field(default_factory=dict)
    psi: dict[tuple[str, str], Scalar] = dataclasses.field(default_factory=dict)
    pi: dict[tuple[str, str], Scalar] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Canonical:
    """Equations given as entries of the matrices in `g0 s = g1 s(-1) + c + psi e + pi eta`.

    Pass it as a model's `equations`. It suits a model that is ported from DSGE.jl.

    Args:
        fill: a function `(p, m)` that sets the entries that are not zero, by equation and column, as in
            `m.g0["euler", "y"] = 1`. `m` has `g0`, `g1`, `c`, `psi` and `pi`.
        expectation_errors: the names of the columns of `pi`.
    """

    fill: Callable[[Namespace, Entries], None]
    expectation_errors: Sequence[str] = ()

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> dict[str, Expression]:
        m = Entries()
        self.fill(p, m)
        rows: dict[str, Expression] = collections.defaultdict(lambda: as_expression(0.0))
        for (row, name), value in m.g0.items():
            rows[row] += x[name] * value
        for (row, name), value in m.g1.items():
            rows[row] -= x[name](-1) * value
        for (row, name), value in m.psi.items():
            rows[row] -= e[name] * value
        for row, value in m.c.items():
            rows[row] -= value
        return self._without_errors(dict(rows), m)

    def _without_errors(self, rows: dict[str, Expression], m: Entries) -> dict[str, Expression]:
        """Eliminate each expectation error from all rows but one; that row then holds in expectation."""
        loadings: dict[str, dict[str, Scalar]] = {row: {} for row in rows}
        for (row, error), value in m.pi.items():
            if error not in self.expectation_errors:
                raise ModelError(unknown_name("expectation error", error, self.expectation_errors))
            if row not in rows:
                raise ModelError(unknown_name("equation", row, rows))
            loadings[row][error] = value
        for error in self.expectation_errors:
            holders = sorted(
                (row for row in loadings if error in loadings[row]), key=lambda r: len(loadings[r])
            )
            if not holders:
                continue
            pivot = loadings.pop(holders[0])
            for row in holders[1:]:
                factor = loadings[row][error] / pivot[error]
                rows[row] -= rows[holders[0]] * factor
                for other, value in pivot.items():
                    loadings[row][other] = loadings[row].get(other, 0.0) - factor * value
                del loadings[row][error]
            rows[holders[0]] = rows[holders[0]](+1)
        return rows
