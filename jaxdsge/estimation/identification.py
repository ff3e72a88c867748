"""Local identification, from the rank of the Jacobian of the observables' moments (Iskrev 2010)."""

import dataclasses
import functools
import math

import numpy as np

from jaxdsge.arrays import Array, at, jacfwd, stop_gradient, xp
from jaxdsge.checks import whole_number
from jaxdsge.dynamics import explain
from jaxdsge.dynamics.kalman_likelihood import filter_problem
from jaxdsge.errors import ModelError
from jaxdsge.estimation.density import dsge_model, require_free_parameters
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.moments import autocovariances, series_means
from jaxdsge.inference import Mode
from jaxdsge.inference.density.target import typical_sizes
from jaxdsge.model import Data, DataLike, Estimable, Model, Params
from jaxdsge.model.combinations import IDENTIFICATION, require_combinable
from jaxdsge.model.periods import dates_from, ends_a_span
from jaxdsge.progress import working

_RANK_TOLERANCE = 1e-9
_CELLS = 2**20  # in the derivatives of one matrix, which are taken for several parameters at once


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """What `check_identification` found.

    Attributes:
        names: the free parameters.
        rank: the rank of the moments' Jacobian.
        ignored: the parameters that move no moment.
        collinear: groups of parameters that can offset each other.
        singular_values: those of the Jacobian without the ignored parameters, with columns of unit length.
            Small ones mean weak identification.
        weakest: the parameters behind the smallest singular value above zero.
    """

    names: tuple[str, ...]
    rank: int
    ignored: tuple[str, ...]
    collinear: tuple[tuple[str, ...], ...]
    singular_values: np.ndarray
    weakest: tuple[str, ...]

    @property
    def identified(self) -> bool:
        """Whether the rank equals the number of free parameters."""
        return self.rank == len(self.names)

    def __repr__(self) -> str:
        verdict = "Locally identified" if self.identified else "Not identified"
        lines = [f"{verdict}: the moments have rank {self.rank} in {len(self.names)} parameters."]
        if self.ignored:
            lines.append(f"No moment depends on: {', '.join(self.ignored)}")
        lines += [f"These can offset each other: {', '.join(group)}" for group in self.collinear]
        if self.rank > 1:
            value = self.singular_values[self.rank - 1]
            lines.append(
                f"Weakest identified direction (singular value {value:.2g}): {', '.join(self.weakest)}"
            )
        return "\n".join(lines)


def check_identification(
    model: Estimable, params: Params | Mode | None = None, data: DataLike = None, *, lags: int = 10
) -> Identification:
    """Check whether the observables' means and autocovariances pin down the parameters near a point.

    They do if the Jacobian of these moments has a rank equal to the number of free parameters (Iskrev 2010).

    Args:
        model: a `Model` at first order and without constraints, or a DSGE-VAR of one.
        params: the point, as a dict or a `Mode`; by default the declared values.
        data: if given, only the series, shocks and regimes that their dates and missing cells bring into play
            count. Their values do not matter.
        lags: the longest lag of the autocovariances, up to 200.

    Returns:
        A report to print, with `identified`, the `rank`, the `ignored` parameters that move no moment, the
        `collinear` groups that can offset each other, and the `weakest` identified parameters.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> report = jd.check_identification(model)
        >>> report.identified, report.collinear
        (False, (('psi_1', 'psi_2', 'rho_R', 'sigma_R'),))
    """
    require_free_parameters(model)
    dsge, lags = dsge_model(model).with_normal_shocks, whole_number("lags", lags, 0, 200)
    require_combinable(dsge, IDENTIFICATION)
    if dsge.filtering.kind is not None:  # the moments are the model's, whatever filters its data
        dsge = dsge.replace(filtering=None)
    if isinstance(params, Data):
        raise ModelError(
            "The second argument is the parameters. Write check_identification(model, data=data)."
        )
    params = (
        params.params if isinstance(params, Mode) else dsge.default_params() if params is None else params
    )
    if dsge is not model:
        params = {name: params.get(name, value) for name, value in dsge.default_params().items()}
    vector = np.asarray(dsge.to_vector(params))
    data = dsge.checked_data(_complete_data(dsge) if data is None else data)
    names, sizes = np.array(list(dsge.default_params())), typical_sizes(dsge.free_parameters, vector)
    with working("identification"):
        jacobian, status = _jacobian(dsge, lags, vector, sizes, data)
    if status != 0 or not np.all(np.isfinite(jacobian)):
        reason = explain(dsge, params, data)
        reason = "They have no derivative there; move off the bounds." if reason.startswith("OK") else reason
        raise ModelError(f"The moments cannot be checked at these parameters. {reason}")
    lengths = np.linalg.norm(jacobian, axis=0)
    moves = lengths > 1e-11 * max(1.0, float(np.median(lengths)))
    # The rows of zeros give a full set of singular vectors when moments are fewer than parameters.
    scaled = np.vstack([jacobian[:, moves] / lengths[moves], np.zeros((moves.sum(),) * 2)])
    _, values, directions = np.linalg.svd(scaled, full_matrices=False)
    rank = int(np.sum(values > _RANK_TOLERANCE))
    labels = _components(np.abs(directions[rank:].T @ directions[rank:]) > 1e-6)
    groups = [tuple(names[moves][labels == label].tolist()) for label in np.unique(labels)]
    weakest = names[moves][directions[rank - 1] ** 2 > 0.05].tolist() if rank else []
    collinear = tuple(group for group in groups if len(group) > 1)
    return Identification(
        tuple(names.tolist()), rank, tuple(names[~moves].tolist()), collinear, values, tuple(weakest)
    )


def _components(linked: np.ndarray) -> np.ndarray:
    """For each node of a graph, the first of those that it is connected to."""
    reached = np.linalg.matrix_power(linked | np.eye(len(linked), dtype=bool), len(linked))
    return np.array([row.argmax() for row in reached], int)


def _complete_data(model: Model) -> Data:
    """Stand-in data in which every series is observed in every regime, and after every shock has started."""
    changes = [
        *(date for r in model.regimes for date in (r.start, r.announced) if date),
        *model.shock_starts.values(),
        *model.observable_starts.values(),
    ]
    # A decay shows in the second period.
    scaled = [at for scale in model.scales for at in (scale.first, scale.first + 1)]
    changes += [at for at in scaled if not isinstance(at, int)]
    periods = model.presample + 2 + (max(changes).ordinal - min(changes).ordinal + 1 if changes else 0)
    periods = max([periods, *(at + 1 for at in scaled if isinstance(at, int))])
    names = model.observables or ("",)
    if not changes:
        return Data(np.zeros((periods, len(names))), names)
    # A series of a lower frequency needs a period of its own before the first change, and after the last.
    spans = [model.span_of(name) for name in names]
    dates = dates_from(min(changes) - max(spans) - model.presample, periods + 2 * (max(spans) - 1))
    is_seen = np.column_stack([ends_a_span(dates, span) for span in spans])
    return Data(np.where(is_seen, 0.0, np.nan), names, dates[0])


def _jacobian(
    model: Model, lags: int, vector: np.ndarray, sizes: np.ndarray, data: Data
) -> tuple[np.ndarray, int]:
    """Of the moments, for steps of these `sizes`; and the model's status."""
    count = len(vector)
    rounds = min(count, math.ceil(count * len(model.variables) ** 2 / _CELLS))
    at_once = math.ceil(count / rounds)
    found = [
        _moment_slopes(np.zeros(at_once), np.eye(at_once, count, first) * sizes, vector, model, lags, data)
        for first in range(0, count, at_once)
    ]
    return np.column_stack([slopes for slopes, _ in found])[:, :count], int(found[0][1])


@functools.partial(jacfwd, has_aux=True, static=(4,))
def _moment_slopes(
    steps: Array, directions: Array, vector: Array, model: Model, lags: int, data: Data
) -> tuple[Array, Array]:
    system, phases, y, _, observed = filter_problem(model, vector + steps @ directions, data)
    seen = np.ones(y.shape, bool) if observed is None else observed
    parts = [_moments(system, phase, seen[phases == phase].any(axis=0), lags) for phase in np.unique(phases)]
    return xp.concatenate(parts), system.status


def _moments(system: LinearSystem, phase: int, seen: np.ndarray, lags: int) -> Array:
    """Means, trends and autocovariances of the series `seen`, in units of their standard deviations."""
    m, n = system.sizes
    matrix, shock_cov, error_cov = (
        x[phase][None] for x in (system.matrix, system.shock_cov, system.error_cov)
    )
    if system.start.unit_roots is None or system.start.diffuse is not None:
        # Discounting gives a model with unit roots moments that hold the same information.
        matrix = at(matrix)[:, m:, 1 : 1 + n].multiply(0.98)
    slope = None if system.slope is None else system.slope[phase][None]
    alone = LinearSystem(matrix, shock_cov, error_cov, slope, system.start, system.status)
    alone = alone.started().on_series(np.flatnonzero(seen))
    cov, lagged = autocovariances(alone, lags)
    sd = stop_gradient(xp.sqrt(xp.diag(cov)))
    sd = xp.where(sd > 0, sd, 1.0)
    levels = xp.stack([series_means(alone), alone.trend(np.zeros(1, int))[0]]) / sd
    return xp.concatenate([levels.ravel(), (xp.concatenate([cov[None], lagged]) / xp.outer(sd, sd)).ravel()])
