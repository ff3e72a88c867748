"""What is believed about a pool's weights after each period. Row 0 of a law is the belief before any data."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxdsge.arrays import Array, in_turn, random, vmap, xp
from jaxdsge.pools.grid import Process, both_weights

FEWEST_NODES = 256  # on a line; more than exactness needs, so that bands and draws are smooth
MAX_NODES = 2**15


class ConstantLaw(NamedTuple):
    """The weights are one row of `support` for all time, and the data shift the odds on which."""

    probabilities: Array  # (1 + time, node)
    support: Array  # (node, model)

    def expected(self, horizon: int, zero_shocks: bool = False) -> Array:
        return self.probabilities[1:] @ self.support

    def before_data(self, periods: int) -> Array:
        return xp.tile(self.probabilities[0] @ self.support, (periods, 1))

    def sample(self, key: Array, draws: int, horizon: int, zero_shocks: bool) -> Array:
        return self.support[_choose(key, self.probabilities[1:], draws)]

    def nodes(self) -> Array:
        return self.support


class DriftingLaw(NamedTuple):
    """A node is a value of the hyperparameters with a value of x, and x drifts."""

    probabilities: Array  # (1 + time, node)
    x: Array  # (node,)
    process: Process  # each (node,)

    def _mean(self, horizon: Array | int, zero_shocks: bool) -> Array:
        mean, variance = self.process.ahead(self.x, horizon)
        return both_weights(mean if zero_shocks else mean / xp.sqrt(1 + variance))

    def expected(self, horizon: int, zero_shocks: bool = False) -> Array:
        return self.probabilities[1:] @ self._mean(horizon, zero_shocks)

    def before_data(self, periods: int) -> Array:
        if periods == 1:
            return (self.probabilities[0] @ self.nodes())[None]
        return in_turn(lambda t: self.probabilities[0] @ self._mean(t, False), xp.arange(periods))

    def sample(self, key: Array, draws: int, horizon: int, zero_shocks: bool) -> Array:
        node_key, noise_key = random.split(key)
        chosen = _choose(node_key, self.probabilities[1:], draws)
        mean, variance = self.process.ahead(self.x, horizon)
        noise = xp.sqrt(variance)[chosen] * random.normal(noise_key, chosen.shape)
        return both_weights(mean[chosen] + (0.0 if zero_shocks else noise))

    def nodes(self) -> Array:
        return both_weights(self.x)


WeightLaw = ConstantLaw | DriftingLaw


def _choose(key: Array, probabilities: Array, draws: int) -> Array:
    """(draw, time): nodes drawn independently at each date."""

    def at_date(key: Array, p: Array) -> Array:
        return random.choice(key, len(p), (draws,), p=p)

    keys = random.from_words(random.words(random.split(key, len(probabilities))))
    return vmap(at_date, out_axes=1)(keys, probabilities)


def forecast_weights(law: WeightLaw, horizon: int) -> Array:
    """(time, model): the weights for each period, from the rows at least `horizon` periods before it."""
    periods = len(law.probabilities) - 1
    early = min(horizon, periods)
    return xp.concatenate([law.before_data(early), law.expected(horizon)[: periods - early]])


def weight_quantiles(law: WeightLaw, levels: np.ndarray) -> np.ndarray:
    """(level, time, model), with each node's mass spread half to either side of it."""
    by_model = []
    for values in np.asarray(law.nodes()).T:
        distinct, position = np.unique(values, return_inverse=True)
        masses = (np.bincount(position, row) for row in np.asarray(law.probabilities[1:]))
        by_model.append([np.interp(levels, np.cumsum(mass) - mass / 2, distinct) for mass in masses])
    return np.transpose(by_model, (2, 1, 0))


def simplex_rule(models: int, degree: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Nodes and masses for a uniform prior on the weights, and whether they integrate that degree exactly.

    Each model takes a beta-distributed share of what the earlier ones left: Gauss-Jacobi nodes for those
    shares while their product is small enough, Sobol points beyond.
    """
    remaining, order = np.arange(models - 1, 0, -1), degree // 2 + 1
    exact = order ** (models - 1) <= MAX_NODES
    if exact:
        order = max(order, min(FEWEST_NODES, int((MAX_NODES / 4) ** (1 / (models - 1)))))
        rules = [scipy.special.roots_jacobi(order, later - 1, 0) for later in remaining]
        shares, factors = (
            np.stack(np.meshgrid(*part), -1).reshape(-1, models - 1) for part in zip(*rules, strict=True)
        )
        shares, masses = (shares + 1) / 2, factors.prod(axis=1)
    else:
        shares, masses = 1 - sobol_points(MAX_NODES, models - 1) ** (1 / remaining), np.ones(MAX_NODES)
    left = np.cumprod(np.pad(1 - shares, ((0, 0), (1, 0)), constant_values=1), axis=1)
    return left * np.pad(shares, ((0, 0), (0, 1)), constant_values=1), masses / masses.sum(), exact


def sobol_points(number: int, dimensions: int) -> np.ndarray:
    """The same evenly spread points inside the unit cube at every call."""
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(dimensions, rng=0).random_base2(int(np.ceil(np.log2(number))))[:number]
    return points + 2.0**-31  # the middle of its cell, never 0
