"""The syntax tree. `at` is the offset in the text at which an error points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from jaxdsge.matlab.errors import Code
from jaxdsge.matlab.values import Quoted


@dataclass
class Node:
    at: int


@dataclass
class Constant(Node):
    value: np.ndarray | Quoted


class Subscript(NamedTuple):
    """One of `(...)`, `{...}` and `.name`; a field's name is its one argument."""

    kind: Literal["(", "{", "."]
    at: int
    arguments: list[Node]


@dataclass
class Reference(Node):
    """A name and what follows it. Only running tells a variable from a function."""

    name: str
    steps: list[Subscript]


@dataclass
class Indexed(Node):
    """Octave's indexing of any expression, as in `[1 2](1)`."""

    base: Node
    steps: list[Subscript]


@dataclass
class End(Node):
    """`end` in an index."""


@dataclass
class Discard(Node):
    """`~` among the outputs."""


@dataclass
class Unary(Node):
    symbol: str
    operand: Node


@dataclass
class Chain(Node):
    """Operators applied from left to right. It is flat, so that a long sum is not a deep tree."""

    first: Node
    links: list[tuple[str, int, Node]]


@dataclass
class Range(Node):
    parts: list[Node]


@dataclass
class Matrix(Node):
    rows: list[list[Node]]
    is_cell: bool


@dataclass
class NamedHandle(Node):
    name: str


@dataclass
class Anonymous(Node):
    inputs: list[str]
    body: Node


@dataclass
class Assignment(Node):
    targets: list[Reference | Discard]
    value: Node


@dataclass
class If(Node):
    branches: list[tuple[Node, list[Node]]]
    otherwise: list[Node]


@dataclass
class Switch(Node):
    subject: Node
    cases: list[tuple[Node, list[Node]]]
    otherwise: list[Node]


@dataclass
class For(Node):
    name: str
    values: Node
    body: list[Node]


@dataclass
class While(Node):
    condition: Node
    body: list[Node]


@dataclass
class Try(Node):
    body: list[Node]
    error_name: str | None
    handler: list[Node]


@dataclass
class Jump(Node):
    word: str  # break, continue or return


@dataclass
class Global(Node):
    names: list[str]


@dataclass
class Persistent(Node):
    names: list[str]


@dataclass
class Function(Node):
    name: str
    inputs: list[str]
    outputs: list[str]
    body: list[Node]


class Program(NamedTuple):
    code: Code
    statements: list[Node]
    functions: dict[str, Function]

    @property
    def main(self) -> Function | None:
        """The function that a function file stands for; None for a script."""
        return None if self.statements else next(iter(self.functions.values()), None)


def _nested(statements: list[Node]) -> Iterator[Node]:
    for node in statements:
        yield node
        match node:
            case If(branches=branches) | Switch(cases=branches):
                for body in (*(body for _, body in branches), node.otherwise):
                    yield from _nested(body)
            case For() | While():
                yield from _nested(node.body)
            case Try():
                yield from _nested(node.body + node.handler)


def references(part: object) -> Iterator[Reference]:
    """All that an expression, or a list of them, holds; the outer ones first."""
    if isinstance(part, Reference):
        yield part
    if isinstance(part, Node | list | tuple):
        for inner in vars(part).values() if isinstance(part, Node) else part:
            yield from references(inner)


def simple_statements(statements: list[Node]) -> Iterator[Node]:
    """All that are not blocks, however deep they lie."""
    return (node for node in _nested(statements) if not isinstance(node, If | Switch | For | While | Try))


def assigned_in(statements: list[Node]) -> Iterator[str]:
    for node in _nested(statements):
        if isinstance(node, Assignment):
            yield from (target.name for target in node.targets if isinstance(target, Reference))
        elif isinstance(node, For):
            yield node.name
