"""Moments as a user writes them, and their values in samples."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.arrays import xp
from jaxdsge.errors import JaxdsgeError, ModelError, unknown_name
from jaxdsge.model import Model

_LAG = r"\s*(?:\(\s*([-+]?\d{1,3})\s*\))?\s*"
_POWER = r"(?:(?:\^|\*\*)\s*([1-8]))?\s*"


class Moment(NamedTuple):
    """The mean of a product."""

    factors: tuple[tuple[int, int], ...]  # (column of the observables, lag), in order of lag from 0
    is_central: bool  # whether each factor has its own mean taken out

    @classmethod
    def of(cls, dated: Sequence[tuple[int, int]], is_central: bool) -> "Moment":
        """From each factor's column and its lead."""
        latest = max(shift for _, shift in dated)
        lagged = sorted((latest - shift, column) for column, shift in dated)
        return cls(tuple((column, lag) for lag, column in lagged), is_central)

    @property
    def longest_lag(self) -> int:
        return self.factors[-1][1]


def parsed(text: str, names: Sequence[str]) -> Moment:
    """A name may hold any characters, so the known ones are tried first, and the longest of them first."""
    name = rf"\s*({'|'.join(map(re.escape, sorted(names, key=len, reverse=True)))}|[^\W\d]\w*)"

    def dated(found: str, shift: str | None) -> tuple[int, int]:
        if found not in names:
            raise ModelError(unknown_name("observable", found, names))
        return names.index(found), int(shift or 0)

    if isinstance(text, str):
        factors, rest = [], text + "*"
        while match := re.match(rf"{name}{_LAG}{_POWER}\*", rest):
            if match[1] in ("var", "cov") and match[1] not in names:
                break
            factors += [dated(match[1], match[2])] * int(match[3] or 1)
            rest = rest[match.end() :]
        if not rest:
            return Moment.of(factors, False)
        if match := re.fullmatch(rf"\s*var\({name}{_LAG}\)\s*", text):
            return Moment.of([dated(match[1], match[2])] * 2, True)
        if match := re.fullmatch(rf"\s*cov\({name}{_LAG},{name}{_LAG}\)\s*", text):
            return Moment.of([dated(match[1], match[2]), dated(match[3], match[4])], True)
    raise JaxdsgeError(
        f"{text!r} is no moment. Write a product of observables, as in 'y', 'y^2' or 'y*c(-1)', or else "
        "'var(y)' or 'cov(y, c(-1))'."
    )


def usual_moments(model: Model, with_means: bool) -> dict[Moment, str]:
    """Means, covariances, and each series' covariance with its own previous figure."""
    series = list(enumerate(model.observables))
    found = {Moment.of([(i, 0)], False): name for i, name in series if with_means}
    for (i, first), (j, second) in itertools.combinations_with_replacement(series, 2):
        found[Moment.of([(i, 0), (j, 0)], True)] = f"var({first})" if i == j else f"cov({first}, {second})"
    for i, name in series:
        lag = model.span_of(name)
        found[Moment.of([(i, 0), (i, -lag)], True)] = f"cov({name}, {name}(-{lag}))"
    return found


def _products(y: Any, seen: np.ndarray, moments: Sequence[Moment]) -> Iterator[Any]:
    """Each (..., time), of `y` (..., time, series). It is zero where a factor is not `seen`."""
    longest, periods = max(moment.longest_lag for moment in moments), len(seen)
    y = xp.where(seen, y, 0.0)
    gaps = (y - y.sum(axis=-2, keepdims=True) / np.maximum(seen.sum(axis=0), 1)) * seen
    plain, central = (xp.pad(x, [*[(0, 0)] * (y.ndim - 2), (longest, 0), (0, 0)]) for x in (y, gaps))
    for factors, is_central in moments:
        source = central if is_central else plain
        yield math.prod(
            source[..., longest - lag : longest - lag + periods, column] for column, lag in factors
        )


def terms_seen(seen: np.ndarray, moments: Sequence[Moment]) -> np.ndarray:
    """(time, moment): whether all the factors are there."""

    def lagged(column: int, lag: int) -> np.ndarray:
        return np.r_[np.zeros(lag, bool), seen[:, column]][: len(seen)]

    return np.column_stack([np.all([lagged(*each) for each in moment.factors], axis=0) for moment in moments])


def terms(y: np.ndarray, seen: np.ndarray, moments: Sequence[Moment]) -> np.ndarray:
    """(time, moment): what each is the mean of; NaN where a factor is missing."""
    return np.where(terms_seen(seen, moments), np.column_stack(list(_products(y, seen, moments))), np.nan)


def sample_moments(y: Any, seen: np.ndarray, moments: Sequence[Moment]) -> Any:
    """(sample, moment), of `y` (sample, time, series)."""
    sums = xp.stack([product.sum(axis=-1) for product in _products(y, seen, moments)], axis=-1)
    return sums / terms_seen(seen, moments).sum(axis=0)
