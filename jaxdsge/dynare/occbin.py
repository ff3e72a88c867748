"""Dynare's occbin_constraints, the tags that choose equations by regime, and surprise shocks."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare import heteroskedastic, settings
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.syntax import Node
from jaxdsge.errors import ModelError
from jaxdsge.spec.constraints import HORIZON, MAX_HORIZON, Constraint
from jaxdsge.spec.expression import Condition
from jaxdsge.spec.filtering import Filtering
from jaxdsge.spec.namespaces import Namespace

if TYPE_CHECKING:
    from jaxdsge.dynare.equations import Equations

_FORM = "Write each shock as `var e; periods 1 5:8; values 0.01 -0.02;`."


@dataclasses.dataclass(frozen=True)
class _Alternative:
    equations: "Equations"
    binding: frozenset[str]

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> dict[str, Any]:
        return self.equations.while_binding(self.binding, p, x, e)

    def given(self, binding: frozenset[str]) -> "_Alternative":
        return _Alternative(self.equations, binding)


@dataclasses.dataclass(frozen=True)
class _Test:
    equations: "Equations"
    comparison: Node

    def __call__(self, p: Namespace, x: Namespace, e: Namespace) -> Condition:
        return self.equations.compared(self.comparison, p, x, e)


def constraint_arguments(file: ModFile, equations: "Equations") -> dict[str, Any]:
    """What the file adds to those of `Model`."""
    if not file.constraints:
        return {}
    lengths = [
        settings.whole_number(file, f"{use}_check_ahead_periods") or 0 for use in ("simul", "likelihood")
    ]
    horizon = min(max(HORIZON, *lengths) + 1, MAX_HORIZON)
    constraints = [
        Constraint(
            name,
            _Alternative(equations, frozenset([name])),
            _Test(equations, tests["bind"]),
            _Test(equations, tests["relax"]) if "relax" in tests else None,
            horizon,
        )
        for name, tests in file.constraints.items()
    ]
    for name in (name for name in file.settings if name.endswith("_periodic_solution")):
        text = f"{name} is not applied: a cycle between sequences of regimes is reported, and never accepted"
        file.notes.append(Note(file.settings[name].at, text, True))
    kind = "inversion" if file.is_set("likelihood_inversion_filter") else None
    filtering = Filtering(kind, reads_bound=False, starts_slack=file.is_set("filter_use_relaxation"))  # type: ignore[arg-type]
    return {"constraints": constraints, "filtering": filtering}


def read_surprises(
    file: ModFile, block: Statement, overwrite: bool, evaluate: Callable[[Statement], matlab.Value]
) -> None:
    """Values that cannot be found, such as random ones, leave the file without a sequence of shocks."""
    if overwrite:
        file.surprises = {}
    for first in range(0, len(block.body), 3):
        lines = block.body[first : first + 3]
        if [line.word.lower() for line in lines] != ["var", "periods", "values"]:
            raise file.source.error(lines[0].start, _FORM)
        selected = file.parse("shock", lines[0])
        shock, spans = (
            file.declared(selected.children[0], "shock", "varexo"),
            heteroskedastic.spans(file, lines[1]),
        )
        entries = heteroskedastic.entries(lines[2])
        if len(entries) != len(spans):
            raise file.source.error(lines[2].start, f"{shock} needs one value for each period or range.")
        for rows, entry in zip(spans, entries, strict=True):
            try:
                values = matlab.numeric(evaluate(entry)).ravel()
            except (matlab.MatlabError, ModelError):
                text = "these surprise shocks come from MATLAB code that is not run, so simulate needs others"
                file.notes.append(Note(entry.start, text))
                values = np.array([math.nan])
            if len(values) not in (1, len(rows)):
                raise file.source.error(
                    entry.start, f"This gives {len(values)} values for {len(rows)} periods."
                )
            file.surprises |= zip(
                ((row, shock) for row in rows), np.resize(values, len(rows)).tolist(), strict=True
            )
