"""Whether the data are of the size that the model expects before it has seen them."""

import warnings

import numpy as np
import pandas as pd

from jaxdsge.dynamics.kalman_likelihood import first_order_stages, series_in_use
from jaxdsge.dynamics.phase_matrices import PhaseMatrices, phase_matrices
from jaxdsge.errors import JaxdsgeWarning
from jaxdsge.filters.linear_system import CANCELLED
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.model import Data, DataLike, Estimable, Model, as_data
from jaxdsge.model.arguments import has_equations
from jaxdsge.model.density import Nature
from jaxdsge.model.estimable import with_defaults
from jaxdsge.progress import working
from jaxdsge.solvers.unit_roots import UNIT_GAP

DRAWS = 64
MIN_OBSERVATIONS = 8
_BURN_IN, _LONGEST = 200, 1000
# A prior is no forecast, so only a wide miss counts: of the mean, in half-widths of the model's 80 per cent
# range, and of the standard deviation, as a factor beyond that range.
_MEAN_SLACK, _SD_SLACK = 2.0, 8.0
_FAR_FROM_START = 6.0
_COLUMNS = ["mean", "model_mean_low", "model_mean_high", "sd", "model_sd_low", "model_sd_high", "problem"]


def check_units(model: Estimable, data: DataLike) -> pd.DataFrame:
    """Warn of each series whose mean or spread is far from any that the model produces over its prior.

    This catches mistakes such as a rate in decimals where the model expects per cent. `estimate` calls it.

    Args:
        model: a `Model`, or something built on one.
        data: the observations, in what are meant to be model units.

    Returns:
        A DataFrame by observable. It has the data's `mean` and `sd`, their 10th and 90th percentiles in
        samples simulated at draws from the prior (`model_mean_low` to `model_sd_high`), and in `problem` the
        likely mistake, if there is one.
    """
    inner = with_defaults(model).dsge_model
    report = pd.DataFrame(columns=_COLUMNS).rename_axis("observable")
    if inner is None:
        return report
    inner = inner.with_normal_shocks
    # A series that the model reads only from some date, such as the zero bound's, is no ordinary sample.
    # Nor is one with a trend.
    unusual = {*inner.observable_starts, *inner.observation_trends}
    names = [name for name in model.observables if name in inner.observables and name not in unusual]
    data = as_data(data, model.observables)
    frame = data.to_pandas()
    if frame.loc[:, frame.columns.isin(inner.observables)].isna().all(axis=None):
        return report
    solver = _Solver(inner, data)
    if has_equations(model) and inner.wide_start is not None:
        _warn_if_far_from_wide_start(inner, data, solver)
    if inner.wide_start is None and not inner.diffuse_start:
        # Whatever its units, such a series needs another start, and the likelihood says so.
        integrated = _integrated(inner, solver)
        names = [name for name in names if name not in integrated]
    frame = frame[names].tail(_LONGEST)
    with working("checking the units"):
        samples = _prior_samples(inner, solver, len(frame))
    if not len(samples):
        message = "The units of the data were not checked: the model has no solution at draws from its prior."
        warnings.warn(message, JaxdsgeWarning, stacklevel=2)
        return report
    # A unit root, or a parameter with no prior, leaves the level open.
    judge_mean = (
        inner.wide_start is None
        and not inner.diffuse_start
        and all(p.prior is not None for p in inner.free_parameters)
    )
    for name, series in frame.items():
        if series.count() < MIN_OBSERVATIONS:
            continue
        simulated = samples[:, series.notna().to_numpy(), solver.series.index(name)]
        means, sds = (np.quantile(s, [0.1, 0.9]) for s in (simulated.mean(1), simulated.std(1, ddof=1)))
        problem = _diagnosis(series.mean(), series.std(), means, sds, judge_mean)
        report.loc[name] = [series.mean(), *means, series.std(), *sds, problem]
        if problem:
            message = (
                f"{name} has mean {series.mean():.3g} and s.d. {series.std():.3g} in the data, but over its "
                f"prior the model gives means of {means[0]:.3g} to {means[1]:.3g} and s.d. of {sds[0]:.3g} "
                f"to {sds[1]:.3g}. Check the units: {problem}."
            )
            warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    return report


class _Solver:
    """The system of the `series` that the data hold. The model's own code is not traced again."""

    def __init__(self, model: Model, data: Data) -> None:
        changes = [
            *(r.start for r in model.regimes),
            *model.shock_starts.values(),
            *model.observable_starts.values(),
        ]
        values = data.to_pandas().reindex(columns=list(model.observables))
        start = max(changes, default=None) if data.start is None else data.start
        data = Data(values, model.observables, start, first_row=data.first_row)
        free = model.free_parameters
        self.series = series_in_use(model, data)
        self._density = CompiledDensity(first_order_stages(model, data), free, Ranges.of(free), Nature())

    def solved(self, vectors: np.ndarray, phase: int) -> list[PhaseMatrices]:
        """At those vectors that have a solution, in the data's first (0) or last (-1) phase."""
        return [found for vector in vectors if (found := phase_matrices(self._density, vector, phase))]


def _prior_samples(model: Model, solver: _Solver, periods: int) -> np.ndarray:
    """A sample of the series at each prior draw that can be solved: (draw, time, series)."""
    random = np.random.default_rng(0)
    count = DRAWS if len(model.variables) <= 200 else DRAWS // 4
    vectors = np.empty((count, len(model.free_parameters)))
    for column, parameter in zip(vectors.T, model.free_parameters, strict=True):
        if (prior := parameter.prior) is None:
            column[:] = parameter.value
        else:
            low, high = (prior.cdf(bound) for bound in parameter.support)
            strata = (random.permutation(count) + 0.5) / count
            column[:] = prior.quantile(low + (high - low) * strata)
    with np.errstate(all="ignore"):
        samples = [
            _simulated(random, space, _BURN_IN + periods)[_BURN_IN:] for space in solver.solved(vectors, -1)
        ]
    return np.array([sample for sample in samples if np.isfinite(sample).all()])


def _integrated(model: Model, solver: _Solver) -> list[str]:
    """The series that load on a unit root at the declared values."""
    if not (solved := solver.solved(np.array([[p.value for p in model.free_parameters]]), 0)):
        return []
    on_series, transition = np.split(solved[0].loading, [len(solver.series)])
    roots, directions = np.linalg.eig(transition)
    directions = directions[:, abs(roots) > 1 - UNIT_GAP]
    loads = abs(on_series @ directions) > CANCELLED * abs(on_series).sum(axis=1, keepdims=True)
    return [name for name, own in zip(solver.series, loads, strict=True) if own.any()]


def _normal(random: np.random.Generator, cov: np.ndarray, count: int) -> np.ndarray:
    sd = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(*[np.where(sd > 0, sd, 1.0)] * 2)
    return sd * random.multivariate_normal(np.zeros(len(cov)), correlation, count, check_valid="ignore")


def _simulated(random: np.random.Generator, system: PhaseMatrices, periods: int) -> np.ndarray:
    """In NumPy, since so few samples would not repay compilation."""
    m = len(system.loading) - system.loading.shape[1]
    forcing = system.constant + _normal(random, system.noise_cov, periods)
    # Each pass doubles the number of earlier periods that a row has summed.
    states, power, reach = forcing[:, m:].copy(), system.loading[m:].T, 1
    while reach < periods:
        states[reach:] += states[:-reach] @ power
        power, reach = power @ power, 2 * reach
    return forcing[:, :m] + np.pad(states[:-1], ((1, 0), (0, 0))) @ system.loading[:m].T


def _warn_if_far_from_wide_start(model: Model, data: Data, solver: _Solver) -> None:
    """A wide start is still a distribution, and the estimates bend to reach data that lie outside it."""
    if not (solved := solver.solved(np.array([[p.value for p in model.free_parameters]]), 0)):
        return
    system, m = solved[0], len(solver.series)
    first = data.to_pandas()[list(solver.series)].to_numpy()[0] - system.constant[:m]
    with np.errstate(all="ignore"):
        distances = np.abs(first) / np.sqrt(np.diag(system.noise_cov)[:m])
    for name, distance in zip(solver.series, distances, strict=True):
        if distance > _FAR_FROM_START and name not in model.observable_starts:
            message = (
                f"The first observation of {name} lies {distance:.0f} s.d. from the wide start, whose "
                f"variance is {model.wide_start:g}. That distorts the estimates. Use the diffuse start: "
                "--diffuse-start, diffuse_start=True, or diffuse_filter in place of lik_init=2."
            )
            warnings.warn(message, JaxdsgeWarning, stacklevel=3)


def _diagnosis(mean: float, sd: float, means: np.ndarray, sds: np.ndarray, judge_mean: bool) -> str:
    centre, reach = means.mean(), (means[1] - means[0]) / 2

    def mean_fits(factor: float) -> bool:
        # A miss that is small beside the series' own movements is no mistake of units.
        return not judge_mean or abs(factor * mean - centre) <= _MEAN_SLACK * reach + factor * sd / 4

    def sd_fits(factor: float) -> bool:
        return sds[0] / _SD_SLACK <= factor * sd <= sds[1] * _SD_SLACK

    if mean_fits(1) and sd_fits(1):
        return ""
    if not sd_fits(1):
        if sd < sds[0] and sd_fits(100):
            return "the data may be fractions where the model has per cent"
        if sd > sds[1] and sd_fits(0.01) and mean_fits(0.01):
            return "the data may be in per cent where the model has fractions"
        return "the data may be in other units, or levels where the model has growth rates or deviations"
    if abs(centre) < reach / 3:
        return "the model's mean is about zero, so the data may need their mean removed"
    if abs(mean) < 0.05 * sd:
        return "the data seem to have had their mean removed, but the model has one"
    if mean_fits(0.25):
        return "the data may be at an annual rate where the model's are per period"
    if mean_fits(4):
        return "the data may be per period where the model's are at an annual rate"
    return "the data may have another base or scale than the measurement equation assumes"
