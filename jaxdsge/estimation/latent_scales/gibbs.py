"""The posterior of a model with Student-t shocks or stochastic volatility.

Given the scales the model is normal, so the chains move its parameters as usual, with the states integrated
out. Between their steps the simulation smoother draws the shocks, and given those the scales and their laws
are drawn (Curdia, Del Negro and Greenwald 2014, in the order of Del Negro and Primiceri 2015).
"""

import copy
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from jaxdsge.arrays import Array, random, step, tree, xp
from jaxdsge.compiler.host import host_function
from jaxdsge.dynamics.kalman_likelihood import FilterData, FilterStage
from jaxdsge.engine.packing import Packing
from jaxdsge.engine.primitive import floats
from jaxdsge.errors import ModelError
from jaxdsge.estimation.density import require_computable, target_of
from jaxdsge.estimation.latent_scales import scale_draws
from jaxdsge.estimation.mode import require_finite
from jaxdsge.filters.kalman import SINGULAR
from jaxdsge.filters.smoother import smooth_disturbances
from jaxdsge.inference import Mode, Sampling
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.inference.density.engine_density import EngineDensity
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import Target, host_generator
from jaxdsge.inference.optimise.climbing import Optimiser
from jaxdsge.inference.optimise.peaks import describe, real_line_normal
from jaxdsge.inference.optimise.search import search_mode
from jaxdsge.inference.posterior.posterior import SCALES
from jaxdsge.model import Data, Estimable, Model, Parameter
from jaxdsge.model.combinations import FIXED_PROPOSAL, MODE, SAMPLED_SCALES, SMC
from jaxdsge.model.parameters import joint_log_prior
from jaxdsge.model.random_scales import Laws, law_names, loadings, log_density_of_paths

MAX_SCALE_NUMBERS = 1_000_000_000
_ROUNDS, _SWEEPS = 4, 16  # of the search for a start


def check_sampling(
    model: Estimable, data: Data, sampling: Sampling, has_mode: bool, update: object, covariance: object
) -> None:
    """Refuse the settings that latent scales do not allow. `has_mode` if one is given or sought."""
    asked = {
        MODE: has_mode,
        SMC: sampling.method == "smc" or update is not None,
        FIXED_PROPOSAL: sampling.proposal == "fixed" or covariance is not None,
    }
    require_computable(model, SAMPLED_SCALES, *filter(asked.get, asked))
    if not model.posterior_density.without_scales.free_parameters:
        raise ModelError(
            f"Only the laws of the scales of {model.name} are free. Free a standard deviation too."
        )
    count = sampling.chains * sampling.max_draws * len(model.path_names) * (len(data) - model.presample)
    if count > MAX_SCALE_NUMBERS:
        raise ModelError(
            f"The scales of these draws would be {count:,} numbers, and the limit is {MAX_SCALE_NUMBERS:,}. "
            "Set fewer draws, and thin them."
        )


@step(0, 1)
def standardised_shocks(
    stage: FilterStage, packing: Packing, packed: Array, sample: FilterData, words: Array | None
) -> tuple[Array, Array]:
    """(time, shock): a draw, or without a key's `words` the mean, in each period's standard deviations.

    Also gives where that is not zero.
    """
    system, y = stage.system_and_data(packing.unpacked(packed), sample)
    count, key = len(stage.layout.shocks), None if words is None else random.from_words(words)
    shocks = smooth_disturbances(system, sample.phase, y, np.arange(system.sizes[1]), key)[0].shocks
    variances = xp.diagonal(system.shock_cov, axis1=1, axis2=2)[sample.phase, :count]
    sds = xp.sqrt(xp.where(variances > 0, variances, 1.0))
    return xp.where(system.status == 0, shocks[:, :count], xp.nan) / sds, variances > 0


@dataclasses.dataclass(frozen=True)
class _PriorTerms:
    parameters: tuple[Parameter, ...]

    def __call__(self, vector: Array) -> Array:
        return xp.stack(
            [joint_log_prior([each], vector[i : i + 1]) for i, each in enumerate(self.parameters)]
        )


@dataclasses.dataclass(frozen=True)
class _OnRealLine:
    """The parameters' values, and their log priors with the Jacobian."""

    parameters: tuple[Parameter, ...]

    def __call__(self, real: Array) -> tuple[Array, Array]:
        ranges = Ranges.of(self.parameters)
        values = ranges.to_values(real)
        return values, _PriorTerms(self.parameters)(values) + ranges.log_slopes(real)


class RandomScales:
    """A `Latent`. Its state holds the parameters of the laws, free or fixed, then the logs of the paths."""

    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data, normal = model, data, model.posterior_density.without_scales
        self.names = [parameter.name for parameter in model.free_parameters]
        self._laws = [model.parameter(name) for names in law_names(model) for name in names]
        self._tails, self._periods = len(model.student_t), len(data) - model.presample
        paths = np.zeros(len(model.path_names) * self._periods)
        self.first_state = np.concatenate([[parameter.value for parameter in self._laws], paths])
        self.info = (
            {} if data.start is None else {"first_scaled_period": float(data.dates[model.presample].ordinal)}
        )
        self._normal = target_of(normal, data)
        stages, nature = model.posterior_density.given_scales(data), normal.posterior_density.nature
        self._density = CompiledDensity(stages, normal.free_parameters, self._normal.ranges, nature)
        assert isinstance(stages.second, FilterStage)
        self._stage, self._loadings = stages.second, loadings(model, stages.second.layout.shocks)
        # The priors of the target's parameters, and then those of the laws.
        self._parameters = (*normal.free_parameters, *self._laws)
        self._log_priors = host_function(_PriorTerms(self._parameters), len(self._parameters))
        self._values = np.array([parameter.value for parameter in self._parameters])
        rows = np.arange(len(self._laws))
        self._law_rows = rows[None, : self._tails], rows[self._tails :].reshape(2, -1)
        self._law_priors = [self._law_prior(rows) for rows in self._law_rows]

    def _split(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        laws, paths = state[..., : len(self._laws)], state[..., len(self._laws) :]
        return laws, paths.reshape(*state.shape[:-1], len(self.model.path_names), self._periods)

    def _prior_terms(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        vector = self._values.copy()
        vector[positions] = values
        return self._log_priors(vector)[positions]

    def _law_prior(self, rows: np.ndarray) -> scale_draws.LawPrior:
        laws = tuple(self._laws[row] for row in rows.ravel())
        free, ranges = np.reshape([not law.fixed for law in laws], rows.shape), Ranges.of(laws)
        function = functools.cache(lambda: host_function(_OnRealLine(laws), len(laws)))
        return scale_draws.LawPrior(
            Ranges(ranges.lower.reshape(rows.shape), ranges.upper.reshape(rows.shape)),
            free,
            lambda real: function()(real.ravel()).reshape(2, *rows.shape),
        )

    def density(self, state: np.ndarray) -> CompiledDensity:
        sample = self._density.stages.data
        assert isinstance(sample, FilterData) and sample.scales is not None
        scales = np.ones(sample.scales.shape)
        scales[self.model.presample : len(self.data)] = np.exp(self._split(state)[1].T @ self._loadings)
        return self._density.given(scales=scales)

    def target(self) -> Target:
        """What the warm-up starts the chains on."""
        return self._target_with(self.density(self.first_state))

    def _target_with(self, density: object) -> Target:
        """For the loops that run in Python, which alone see the scales."""
        target = copy.copy(self._normal)
        vars(target)["compiled"] = density
        return target

    def shocks_given(
        self, density: CompiledDensity, vector: np.ndarray, words: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`standardised_shocks`, as (path, time) after the presample."""
        found: Sequence[Any]
        if isinstance(density.evaluator, EngineDensity):
            keys = np.zeros(0, int) if words is None else np.ravel(random.split(words, 3))  # type: ignore[arg-type]
            results = [floats(len(self.data), self._loadings.shape[1])] * 2
            found = density.evaluator.routine("smoothed_shocks", [vector, keys, np.array(SINGULAR)], results)
        else:
            given: tuple[Any, ...] = *density.first_stage(vector), density.stages.data, words
            found = standardised_shocks(self._stage, *given)
        shocks, seen = (
            self._loadings @ np.asarray(x)[self.model.presample : len(self.data)].T for x in found
        )
        return shocks, seen > 0

    def sweep(
        self, rng: np.random.Generator, vector: np.ndarray, log_posterior: float, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if len(self._sizes[0]):
            vector, state = self._with_new_levels(rng, vector, log_posterior, state)
        return vector, self._with_new_scales(rng, vector, state)

    def _with_new_scales(self, rng: np.random.Generator, vector: np.ndarray, state: np.ndarray) -> np.ndarray:
        words = rng.integers(2**32, size=2, dtype=np.uint32)
        normals, seen = self.shocks_given(self.density(state), vector, words)
        laws, logs = self._split(state.copy())
        tails, volatile = slice(self._tails), slice(self._tails, None)
        tail_rows, volatility_rows = self._law_rows
        if self._tails:
            before = logs[tails].copy()
            laws[tail_rows], logs[tails] = scale_draws.drawn_tails(
                rng, normals[tails] * np.exp(before), seen[tails], laws[tail_rows], self._law_priors[0]
            )
            # A shock that has both scales keeps its value.
            normals *= np.exp(self._loadings @ self._loadings[tails].T @ (before - logs[tails]))
        if volatility_rows.size:
            shocks = normals[volatile] * np.exp(logs[volatile])
            laws[volatility_rows], logs[volatile] = scale_draws.drawn_volatilities(
                rng, shocks, seen[volatile], laws[volatility_rows], logs[volatile], self._law_priors[1]
            )
        return np.concatenate([laws, logs.ravel()])

    def _with_new_levels(
        self, rng: np.random.Generator, vector: np.ndarray, log_posterior: float, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Trade each shock's size against the level of its volatility. The data see little but their product.

        The priors decide shock by shock, and the likelihood then decides on all together.
        """
        (paths, positions, powers), (laws, logs) = self._sizes, self._split(state.copy())

        sizes = vector[positions]

        def log_priors(levels: np.ndarray) -> np.ndarray:
            return self._prior_terms(positions, sizes * np.exp(levels / powers))

        levels = scale_draws.drawn_levels(
            rng,
            laws[self._law_rows[1][:, paths]],
            logs[self._tails + paths],
            lambda levels: log_priors(levels) + levels / powers,
        )
        moved = vector.copy()
        moved[positions] *= np.exp(levels / powers)
        logs[self._tails + paths] -= levels[:, None]
        proposed = np.concatenate([laws, logs.ravel()])
        gain = np.sum(log_priors(levels) - log_priors(np.zeros(len(paths))))
        log_ratio = self.density(proposed).value_beside_gradients(moved) - log_posterior - gain
        return (moved, proposed) if -rng.standard_exponential() < log_ratio else (vector, state)

    @functools.cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The volatile shocks that have a parameter for their size: which, where, and its power in the size.

        Such a parameter changes nothing else. A wrong guess would cost only speed.
        """
        found: dict[int, tuple[int, float]] = {}
        start, volatile = self._values[: len(self._normal.parameters)], self._loadings[self._tails :]
        effects, rest = self._effects(start)
        for position in range(len(start) if len(volatile) else 0):
            other_effects, other_rest = self._effects(
                start * np.exp(1e-3 * (np.arange(len(start)) == position))
            )
            with np.errstate(all="ignore"):
                powers = np.nan_to_num(np.log(other_effects / effects) / 1e-3)
            if np.allclose(other_rest, rest, 1e-9, 0) and np.sum(moves := np.abs(powers) > 1e-6) == 1:
                found |= dict.fromkeys(np.flatnonzero(volatile @ moves), (position, powers[moves][0]))
        positions, powers = np.reshape(list(found.values()), (-1, 2)).T
        return np.array(list(found), int), positions.astype(int), powers

    def _effects(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By shock, how far one standard deviation moves the equations; and the other coefficients."""
        packing, packed = self._density.first_stage(vector)
        by_regime = packing.unpacked(packed)
        own = by_regime[max(by_regime)]
        direct = np.concatenate([own.equations.shock, own.measurement.shock_design])
        rest = dataclasses.replace(own.equations, shock=None), own.measurement.design, own.error_cov
        effects = np.abs(direct).sum(axis=0) * np.sqrt(np.diagonal(own.shock_cov))
        return effects, np.concatenate([np.ravel(leaf) for leaf in tree.leaves(rest)])

    def started(self, seed: np.ndarray, start: np.ndarray) -> Mode:
        """Set `first_state` to typical scales, and return the mode given them.

        From the mode under normal shocks, it averages draws of the scales and climbs again, by turns.
        """
        require_finite(self.model.with_normal_shocks, self._normal, start, "the start")
        mode = search_mode(Optimiser.of(self._normal, start), start, None, seed)
        rng, vector, state = host_generator(seed, 0, 0, 2), mode.vector, self.first_state
        factor = real_line_normal(self._normal.ranges, mode)[1]
        for _ in range(_ROUNDS):
            states = [state]
            for _ in range(_SWEEPS):
                with np.errstate(all="ignore"):
                    states.append(self._with_new_scales(rng, vector, states[-1]))
            laws, logs = self._split(np.array(states[_SWEEPS // 4 :]))
            typical = -np.log(np.mean(np.exp(-2 * logs), axis=0)) / 2
            state = np.concatenate([np.median(laws, axis=0), typical.ravel()])
            self.first_state = state
            vector = Optimiser.of(self.target(), vector).explore(vector, factor @ factor.T).vector
        return describe(self.target(), vector, rough=True)

    def described(
        self, vectors: np.ndarray, log_posteriors: np.ndarray, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        laws, logs = self._split(states)
        order = [[parameter.name for parameter in self._parameters].index(name) for name in self.names]
        free = np.flatnonzero([not parameter.fixed for parameter in self._laws])
        positions = len(self._normal.parameters) + free
        priors = [self._prior_terms(positions, row[free]).sum() for row in laws.reshape(-1, len(self._laws))]
        by_law = Laws(laws[..., self._law_rows[0][0]], *(laws[..., rows] for rows in self._law_rows[1]))
        joint = (
            log_posteriors + np.reshape(priors, log_posteriors.shape) + log_density_of_paths(by_law, logs, np)
        )
        paths = {
            SCALES + quote(name, safe=""): np.exp(logs[:, :, i])
            for i, name in enumerate(self.model.path_names)
        }
        return np.concatenate([vectors, laws], axis=-1)[..., order], joint, paths
