"""Variables that an equation sets to a number, as `b = 0;` does.

Dynare puts the number in their place, so that a wide start gives their lags no variance.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxdsge.dynare.formulas import FUNCTIONS, OPERATORS, argument_counts, literal
from jaxdsge.dynare.syntax import Node, pairs


def set_to_numbers(equations: Iterable[Node], variables: Iterable[str]) -> dict[str, float]:
    """Also through others of their kind, as with `c = 2*b;`."""
    sides, variables = [equation.children[1:] for equation in equations], set(variables)
    candidates = [
        (str(one.children[0]), other)
        for left, right in sides
        for one, other in ((left, right), (right, left))
        if one is not None and one.data == "name" and one.children[0] in variables
    ]
    known: dict[str, float] = {}
    while True:
        with np.errstate(all="ignore"):
            tried = {(name, _number(other, known)) for name, other in candidates if name not in known}
        if not (found := {name: number for name, number in tried if number is not None}):
            return known
        known |= found


def _number(node: Node | None, known: Mapping[str, float]) -> float | None:
    """None if it depends on a parameter, a shock or another variable."""
    if node is None or node.data == "number":
        return np.float64(0 if node is None else literal(node))
    first, *rest = node.children
    if node.data in ("name", "call") and first in known:
        return known[first]
    if node.data == "call" and first in FUNCTIONS and len(rest) in argument_counts(first):
        arguments = [_number(argument, known) for argument in rest]
        return None if None in arguments else FUNCTIONS[first](*arguments)
    if node.data == "sign":
        value = _number(rest[0], known)
        return -value if value is not None and first == "-" else value
    if node.data in ("name", "call", "string", "expectation"):
        return None
    value = _number(first, known)
    for symbol, operand in pairs(node.children):
        other = _number(operand, known)
        if (symbol in ("*", "/") and value == 0) or (symbol == "*" and other == 0):
            value = np.float64(0)
        else:
            value = None if value is None or other is None else OPERATORS[symbol](value, other)
    return value
