"""The table of MATLAB's functions. Each takes values, and returns one or a tuple of its outputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

if TYPE_CHECKING:
    from jaxdsge.matlab.interpreter import Interpreter

Function = TypeVar("Function", bound=Callable[..., object])


class Call(NamedTuple):
    matlab: Interpreter
    outputs: int  # how many are wanted


class Builtin(NamedTuple):
    function: Callable[..., object]
    takes_call: bool = False  # as its first argument


BUILTINS: dict[str, Builtin] = {}


def builtin(names: str, takes_call: bool = False) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        BUILTINS.update(dict.fromkeys(names.split(), Builtin(function, takes_call)))
        return function

    return register


def define(**functions: Callable[..., object]) -> None:
    BUILTINS.update({name: Builtin(function) for name, function in functions.items()})
