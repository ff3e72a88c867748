"""Blocks whose entries read `var x; periods 1 5:8; values 0.01 -0.02;`."""

import math
from collections.abc import Callable

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare.heteroskedastic import entries, spans
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.statements import Statement
from jaxdsge.errors import ModelError


def dated_values(
    file: ModFile, block: Statement, kind: str, evaluate: Callable[[Statement], matlab.Value]
) -> dict[tuple[int, str], float]:
    """By period and by name, which `kind` has declared. NaN is an unknown value, such as a random one."""
    found: dict[tuple[int, str], float] = {}
    for first in range(0, len(block.body), 3):
        lines = block.body[first : first + 3]
        if [line.word.lower() for line in lines] != ["var", "periods", "values"]:
            raise file.source.error(
                lines[0].start, "Write each as `var x; periods 1 5:8; values 0.01 -0.02;`."
            )
        name = file.declared(
            file.parse("shock", lines[0]).children[0], "variable" if kind == "var" else "shock", kind
        )
        periods, formulas = spans(file, lines[1]), entries(lines[2])
        if len(formulas) != len(periods):
            raise file.source.error(lines[2].start, f"{name} needs one value for each period or range.")
        for rows, formula in zip(periods, formulas, strict=True):
            try:
                values = matlab.numeric(evaluate(formula)).ravel()
            except (matlab.MatlabError, ModelError):
                file.notes.append(
                    Note(formula.start, f"the values of {name} need MATLAB code that is not run")
                )
                values = np.array([math.nan])
            if len(values) not in (1, len(rows)):
                raise file.source.error(
                    formula.start, f"This gives {len(values)} values for {len(rows)} periods."
                )
            found |= zip(((row, name) for row in rows), np.resize(values, len(rows)).tolist(), strict=True)
    return found
