"""Dynare's conditional_forecast_paths and conditional_forecast."""

import re
from collections.abc import Callable

from jaxdsge import matlab
from jaxdsge.dynare import options
from jaxdsge.dynare.dated_values import dated_values
from jaxdsge.dynare.reader import ModFile
from jaxdsge.dynare.statements import Statement


def read_paths(file: ModFile, block: Statement, evaluate: Callable[[Statement], matlab.Value]) -> None:
    """In the order in which the variables are declared, which pairs them with the controlled shocks."""
    found, order = dated_values(file, block, "var", evaluate), file.names("var")
    file.conditions = dict(sorted(found.items(), key=lambda item: order.index(item[0][1])))


def read_command(file: ModFile, statement: Statement) -> None:
    """The shocks that it controls. Its `replic` counts draws, which `forecast` is given."""
    given = options.as_written(file.parse("command", statement).children[1])
    if option := given.get("controlled_varexo"):
        file.controlled_shocks = re.findall(r"\w+", option.text)
        for name in file.controlled_shocks:
            if file.kinds.get(name) != "varexo":
                raise file.source.error(option.at, f"{name} is no shock. Name one that varexo declares.")
