"""Defaults that give way to a .mod file's own choice, which an equal value that is passed does not."""

from typing import TypeVar

T = TypeVar("T")


class Usual(int):
    """A length that the user left to us."""


class UsualList(tuple[float, ...]):
    """Horizons or quantiles that the user left to us."""


def or_files(given: T, own: T | None) -> T:
    """`own` is what the file asks for. If it is empty or 0, the file asks for nothing."""
    return own if own and isinstance(given, Usual | UsualList) else given
