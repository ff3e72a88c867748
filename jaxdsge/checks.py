"""Checks of the arguments that many layers take: flags, counts, sizes, quantiles and parameter draws."""

import functools
import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from jaxdsge.errors import JaxdsgeError, ModelError

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
MAX_CELLS = 2**27  # numbers in one result: a gigabyte
MOST_FAILED = 1e-3  # of a result's draws


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def with_checked_flags(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Refuse any other value for a keyword that is declared a bool: a list or "no" would count as True."""
    kinds = inspect.get_annotations(function)
    flags = {name: kind | np.bool_ for name, kind in kinds.items() if kind in (bool, bool | None)}

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        for name in flags.keys() & keywords.keys():
            if not isinstance(keywords[name], flags[name]):
                raise JaxdsgeError(f"{name} is True or False, not {keywords[name]!r}.")
        return function(*arguments, **keywords)

    return checked


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not lowest <= int(value) <= highest
    ):
        raise JaxdsgeError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}.")
    return int(value)


def check_size(**axes: int) -> None:
    if np.prod(list(axes.values()), dtype=float) > MAX_CELLS:
        sizes = " x ".join(f"{size:,} {name}" for name, size in axes.items())
        raise JaxdsgeError(
            f"{sizes} is over the limit of {MAX_CELLS:,} numbers in one result. Ask for fewer."
        )


def require_few_failures(failed: int, total: int, what: str, why: Callable[[], str]) -> None:
    """Draws fail where they are extreme, so those that are left can stand for all only if nearly all are."""
    if failed > MOST_FAILED * total:
        rest = ", and the rest are not a random sample" if failed < total else ""
        raise ModelError(f"{failed:,} of {total:,} {what} failed{rest}. {why()}")


def checked_quantiles(quantiles: Sequence[float]) -> np.ndarray:
    levels = np.asarray(quantiles, float)
    if levels.ndim != 1 or not len(levels) or not np.all((levels > 0) & (levels < 1)):
        raise JaxdsgeError(
            f"quantiles is a list of probabilities, such as [0.05, 0.5, 0.95], not {quantiles!r}."
        )
    return np.unique(levels)
