"""Estimates that bring a model's impulse responses closest to given ones."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxdsge.analysis.responses import impulse_responses
from jaxdsge.analysis.series import KINDS, chosen_names
from jaxdsge.arrays import Array, xp
from jaxdsge.dynamics.sample import all_series
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.estimation.density import require_free_parameters
from jaxdsge.estimation.matching.match import Implied, Match, Targets, by_target, matched
from jaxdsge.estimation.mode import Start, vector_of
from jaxdsge.jax_tools import MatrixLike
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.arguments import require_model
from jaxdsge.progress import working
from jaxdsge.requests.simulation import as_estimated

Responses: TypeAlias = (
    Mapping[tuple[str, str], Sequence[float] | Mapping[int, float] | pd.Series] | pd.DataFrame
)
_FORM = "Responses are given by series and shock, as in {('y', 'e_r'): [-0.1, -0.2, -0.15]}."


def match_responses(
    model: Model,
    responses: Responses,
    standard_errors: Responses | None = None,
    *,
    covariance: MatrixLike | None = None,
    weighting: str | MatrixLike = "diagonal",
    order: int | None = None,
    size: float = 1.0,
    start: Start = None,
) -> Match:
    """Estimate the free parameters by matching impulse responses, such as a VAR's.

    It minimises g' W g within the parameters' bounds, where g is the model's responses less the given ones.

    Args:
        model: a `Model`.
        responses: by (series, shock), the response from the impact on, in model units, as in `{("y", "e_r"):
            [-0.1, -0.2]}`. NaN leaves one out. A dict by period, a Series, or a DataFrame with such columns
            is read by its labels, where 1 is the impact.
        standard_errors: the responses' standard errors, in the same form. They are taken to be uncorrelated.
        covariance: in their place, the covariance of all the responses that are not NaN: a matrix in the
            order given, or a DataFrame labelled by (series, shock, period).
        weighting: W. "diagonal" is the inverse of the variances and "optimal" that of the covariance; or
            "identity", or a matrix like `covariance`.
        order: the order of the solution; by default as for `impulse_responses`. Above 1 the responses are
            generalised ones.
        size: the size of the shocks, in standard deviations.
        start: where the search starts, as for `find_mode`.

    Returns:
        A `Match`, with the estimates, their covariance and the J test.

    Example:
        >>> model = jd.Model(
        ...     variables="x",
        ...     shocks={"e": 1.0},
        ...     parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))],
        ...     equations=lambda p, x, e: {"x": x.x - (p.rho * x.x(-1) + e.e)},
        ...     measurement=lambda p, x, e: {"y": x.x},
        ... )
        >>> match = jd.match_responses(model, {("y", "e"): [1.0, 0.8, 0.64]}, {("y", "e"): [0.1, 0.1, 0.1]})
        >>> match.summary().loc["rho"].round(3).to_dict()
        {'estimate': 0.8, 'standard_error': 0.053}
    """
    require_model(model)
    require_free_parameters(model)
    if (standard_errors is None) == (covariance is None):
        raise JaxdsgeError("Give the responses' standard_errors or their covariance, and not both.")
    if isinstance(size, bool) or not (isinstance(size, numbers.Real) and math.isfinite(size) and size):
        raise JaxdsgeError(f"size is a number of standard deviations other than 0, not {size!r}.")
    targets, *errors = _by_cell(responses, *([] if standard_errors is None else [standard_errors]))
    labels = [f"{name} to {shock}, period {period}" for name, shock, period in targets.index]
    if errors:
        sds = errors[0].reindex(targets.index).to_numpy()
        if len(bad_rows := np.flatnonzero(~(sds > 0))):
            raise DataError(
                f"The target {labels[bad_rows[0]]} has no positive standard error. Give it one, or "
                "leave it out with NaN."
            )
        covariance = np.diag(sds**2)
    series, shocks, periods = zip(*targets.index, strict=True)
    names = chosen_names("series", series, all_series(model))
    impulses = chosen_names("shock", shocks, model.shocks)
    shown = [name for kind in KINDS for name in names if name in getattr(model, kind)]
    cells = (
        np.array(periods) - 1,
        *map(np.array, ([*map(shown.index, series)], [*map(impulses.index, shocks)])),
    )

    def implied(vector: Array) -> Array:
        options: dict[str, Any] = {"shocks": impulses, "size": size, "series": names, "order": order}
        found = impulse_responses(as_estimated(model), model.from_vector(vector), max(periods), **options)
        return xp.concatenate([getattr(found, kind) for kind in KINDS], axis=1)[cells]

    cov = by_target("covariance", covariance, labels, targets.index)
    if not isinstance(weighting, str):
        weighting = by_target("weighting matrix", weighting, labels, targets.index)
    known = Targets(targets.set_axis(labels), cov)
    own = Implied(implied, ())
    with working("matching responses"):
        return matched(model, "Matching of responses", own, known, weighting, vector_of(model, start))


def _by_cell(*tables: Any) -> list[pd.Series]:
    """Each by (series, shock, period from 1), without NaN."""
    found, firsts = [], set()
    for table in tables:
        if not isinstance(table, Mapping | pd.DataFrame):
            raise DataError(_FORM)
        cells: dict[tuple[str, str, int], float] = {}
        for key, given in table.items():
            if not (isinstance(key, tuple) and len(key) == 2):
                raise DataError(_FORM)
            path, first = _by_period(f"{key[0]} to {key[1]}", given)
            if any((*key, period) in cells for period in path.index):
                raise DataError(f"The response of {key[0]} to {key[1]} is given twice. Keep one.")
            cells |= {(*key, period): value for period, value in path.dropna().items()}
            firsts.add(first)
        if not cells:
            raise DataError(_FORM)
        found.append(pd.Series(cells))
    if {0, 1} <= firsts:
        raise DataError("Some responses count their periods from 0 and others do not. Label the impact 1.")
    return found


def _by_period(name: str, given: Any) -> tuple[pd.Series, int | None]:
    """With the label that it gave to the impact, if it has labels."""
    is_labelled = isinstance(given, Mapping | pd.Series) or hasattr(given, "to_series")
    try:
        given = given.to_series() if hasattr(given, "to_series") else given
        path = pd.Series(given if is_labelled else np.asarray(list(given), float), dtype=float)
    except (TypeError, ValueError):
        raise DataError(_FORM) from None
    # A table that was given no index has this one.
    if path.index.tolist() == list(range(len(path))):
        return path.set_axis(range(1, len(path) + 1)), 0 if is_labelled else None
    for label in path.index:
        is_whole = isinstance(label, numbers.Real) and float(label).is_integer()
        if not (is_whole and label >= 1 and path.index.is_unique):
            raise DataError(
                f"The response of {name} has the period {label!r}. Label each period once, with a whole "
                "number from 1, the impact."
            )
    return path.set_axis(path.index.astype(int)), 1
