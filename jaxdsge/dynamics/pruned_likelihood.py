"""The likelihood of a model of higher order: by inversion, by particles, or approximately."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, custom_jvp, random, scan, step, stop_gradient, xp
from jaxdsge.dynamics.dsge_density import DsgeDensity
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import ModelError
from jaxdsge.filters.nonlinear import approximate_log_densities, has_start, inverted, particle_filter
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.jax_tools import EitherArray
from jaxdsge.model import Data, DataLike, Model, Params
from jaxdsge.model.combinations import DATA, LIKELIHOOD, require_combinable
from jaxdsge.model.density import NO_GRADIENT, Nature, Stages
from jaxdsge.model.filtering import Filter, filter_of, partner_shocks
from jaxdsge.system.expansion import Expanded, Solved, expanded_at, expansion_layout, solved_from

_PROBES = 12
_TOO_NOISY = 2.0  # the standard deviation of the log likelihood, past which chains stick


class Observed(NamedTuple):
    y: EitherArray
    partners: np.ndarray | None  # (series, shock), for inversion
    times: EitherArray  # of the rows, as trends count them


def partners_of(sample: Sample, rows: np.ndarray | None = None) -> np.ndarray | None:
    """(row, shock) for inversion, by default of the rows that are read; None for any other filter."""
    model = sample.model
    require_combinable(model, DATA, LIKELIHOOD)
    if filter_of(model) != "inversion":
        return None
    pairs = np.array(list(partner_shocks(model).values()))[:, None] == np.array(model.shocks)
    return pairs[sample.rows if rows is None else rows]


def observed_by(model: Model, data: Data) -> Observed:
    """With a column for every observable."""
    sample = Sample.of(model, data)
    partners = partners_of(sample, np.arange(len(model.observables)))
    # Data that have lost their mean have lost that of the trend too.
    times = np.arange(len(data)) + ((1 - len(data)) / 2 if model.demeaned else float(data.first_row))
    return Observed(xp.where(sample.observed, data.values, np.nan), partners, times)


@dataclasses.dataclass(frozen=True)
class _ModelStage:
    model: Model

    def __call__(self, vector: Array) -> tuple[Expanded, Array]:
        model = self.model
        return expanded_at(model, vector, model.observables, model.order), stop_gradient(vector)


@dataclasses.dataclass(frozen=True)
class PrunedStage:
    kind: Filter
    particles: int
    presample: int

    def log_densities(self, solved: Solved, vector: Array, observed: Observed) -> Array:
        rules, y = (
            solved.rules.on_rows(np.arange(len(solved.levels))),
            xp.subtract(observed.y, solved.levels),
        )
        if solved.slopes is not None:
            y = y - xp.asarray(observed.times)[:, None] * solved.slopes
        if self.kind == "inversion":
            return inverted(rules, y, xp.asarray(observed.partners)).log_densities
        if self.kind == "kalman":
            return approximate_log_densities(rules, solved.error_cov, y)
        rules, error_cov, y = _without_gradient((rules, solved.error_cov, y))
        return particle_filter(key_of(vector), rules, error_cov, y, self.particles).log_densities

    def __call__(self, first: tuple[Expanded, Array], observed: Observed, wanted: Array) -> Array:
        solved = solved_from(first[0])
        value = xp.sum(self.log_densities(solved, first[1], observed)[self.presample :])
        return xp.where((solved.rules.status == 0) & xp.isfinite(value), value, -xp.inf)


def key_of(vector: Array) -> Array:
    """Each point has random numbers of its own, and always the same.

    So the likelihood is a function, and yet every proposal gets a fresh estimate, which makes Metropolis
    steps exact (Andrieu, Doucet and Holenstein 2010). Rounding keeps a last digit from changing the key.
    """
    words = vector.astype(np.float32).view(np.uint32)
    return scan(lambda key, word: (random.fold_in(key, word), None), random.key(0), words)[0]


@custom_jvp
def _without_gradient(inputs: tuple) -> tuple:
    return inputs


@_without_gradient.defjvp
def _refuse(primals: object, tangents: object) -> tuple:
    raise ModelError(NO_GRADIENT)


@step(1)
def _diagnosed(
    first: tuple[Expanded, Array], second: PrunedStage, observed: Observed
) -> tuple[Array, Array, Array]:
    solved = solved_from(first[0])
    is_stationary = has_start(solved.rules, ~xp.isnan(observed.y))
    return solved.rules.status, is_stationary, second.log_densities(solved, first[1], observed)


@dataclasses.dataclass(frozen=True)
class PrunedDensity(DsgeDensity):
    """It serves the particle filter at first order too."""

    @functools.cached_property
    def nature(self) -> Nature:
        return Nature(is_noisy=filter_of(self.model) == "particle")

    @property
    def stand_in(self) -> Model | None:
        """With the Kalman filter, which is exact at first order and extended above it."""
        return self.model.with_filter("kalman") if self.nature.is_noisy else None

    @property
    def description(self) -> str:
        model = self.model
        reasons = {
            "inversion": "the inversion filter, since each series has a shock and no measurement error",
            "particle": f"a filter with {model.filtering.particles:,} particles, since every series has a "
            "measurement error. It has no gradient, so the mode is that of the extended Kalman filter",
            "kalman": "the extended Kalman filter, which is an approximation",
        }
        return f"At order {model.order} the likelihood comes from {reasons[filter_of(model)]}"

    @property
    def is_eager(self) -> bool:
        return True

    def stages(self, data: DataLike) -> Stages:
        model = self.model
        observed = observed_by(model, model.checked_data(data))
        expansion_layout(model, model.observables, model.order)
        second = PrunedStage(filter_of(model), model.filtering.particles, model.presample)
        return Stages(_ModelStage(model), second, observed, is_ours=True)

    def warning_at(self, mode: np.ndarray, data: DataLike, compiled: CompiledDensity) -> str | None:
        if not self.nature.is_noisy:
            return None
        noise = np.std([compiled.value(mode * (1 + 3e-7 * turn)) for turn in range(_PROBES)], ddof=1)
        if noise < _TOO_NOISY:
            return None
        return (
            f"With {self.model.filtering.particles:,} particles the log likelihood has a standard deviation "
            f"of {noise:.1f} at the mode, and chains will stick. Aim at 1, with more particles "
            "(model.with_filter or --filter-particles) or larger measurement errors."
        )

    def filter_failure(self, params: Params, data: Data) -> str:
        model, vector = self.model, self.model.to_vector(params)
        first, second, observed, _ = self.stages(data)
        assert isinstance(second, PrunedStage) and isinstance(observed, Observed)
        status, is_stationary, densities = _diagnosed(first(vector), second, observed)
        row = int(np.argmin(np.isfinite(densities)))
        if status != 0:
            return (
                f"The terms of order {model.order} are not finite. Look for a power or a log of zero at the "
                "steady state."
            )
        if second.kind == "inversion":
            return (
                f"No shocks give the data of row {row + 1} ({data.dates[row]}) at order {model.order}. The "
                "shocks may not move the series independently on impact, which is a stochastic singularity, "
                "or the data may lie too far from the steady state for the polynomial. Check their units, or "
                "add measurement errors and use the particle filter."
            )
        if not is_stationary:
            return "A unit root moves the observed series, so the filter has no start. Observe growth rates."
        return f"Row {row + 1} ({data.dates[row]}) has no density. Check that no measurement error is zero."
