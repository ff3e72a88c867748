"""Student-t shocks without stochastic volatility, whose scales can follow the parameters to another peak.

Scales that were drawn at one peak suit no other, and would hide it from a search and hold back a jump. But
the data say roughly what the shocks are at any parameters, and the shocks say what the scales are. Where
the data reveal the shocks, this integrates the scales out. Elsewhere it only approximates that, and the draws
are still exact.
"""

import functools

import numpy as np

from jaxdsge.estimation.latent_scales.gibbs import RandomScales
from jaxdsge.estimation.mode import require_finite
from jaxdsge.inference import Mode
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.stages import Kind
from jaxdsge.inference.density.target import Target
from jaxdsge.inference.optimise.climbing import Optimiser
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.search import search_mode
from jaxdsge.lazy_scipy import special
from jaxdsge.model import Data, Model

# Normal quantiles of the prior of the degrees of freedom, over which they are summed out.
_NODES = np.linspace(-4, 3, 29)
_LOG_WEIGHTS = -(_NODES**2) / 2 - np.logaddexp.reduce(-(_NODES**2) / 2)


class StudentScales(RandomScales):
    """A `PortableLatent`."""

    def __init__(self, model: Model, data: Data) -> None:
        super().__init__(model, data)
        # A chain asks again for the point that it has just reached, or failed to leave.
        self._implied_shocks = functools.lru_cache(maxsize=64)(self._shocks_at)
        real = Coordinates.of(self._laws).mapped(np.tile(_NODES[:, None], len(self._laws)))[0]
        nodes = zip(self._laws, Ranges.of(self._laws).to_values(real).T, strict=True)
        self._dofs = np.array([np.where(law.fixed, law.value, values) for law, values in nodes])

    def _shocks_at(self, vector: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Their means with every scale at 1, so that they depend on the parameters alone."""
        return self.shocks_given(self._density, np.array(vector), None)

    def carried(self, state: np.ndarray, origin: np.ndarray, to: np.ndarray) -> tuple[np.ndarray, float]:
        """A squared scale is (degrees of freedom + squared shock) / chi-square. Keep each chi-square."""
        laws, logs = self._split(state)
        dof = laws[:, None]
        before, after = (dof + self._implied_shocks(tuple(vector))[0] ** 2 for vector in (origin, to))
        moved = logs + np.log(after / before) / 2
        gain = np.sum(dof * (logs - moved + (np.exp(-2 * logs) - np.exp(-2 * moved)) / 2))
        return np.concatenate([laws, moved.ravel()]), float(gain)

    def integrated(self, point: np.ndarray, of: Kind) -> tuple[float, np.ndarray]:
        """As `CompiledDensity.with_gradient`, but with the scales and their laws roughly integrated out.

        It is the posterior given the scales that the shocks imply, with the shocks' normal density exchanged
        for Student's. Those scales also give the right gradient, by Fisher's identity.
        """
        vector = self._normal.ranges.to_values(point) if of in ("search", "real") else point
        shocks, seen = self._implied_shocks(tuple(vector))
        with np.errstate(over="ignore"):
            squares = shocks**2
        if not np.isfinite(squares).all():
            return -np.inf, np.zeros(len(point))
        of_student, precisions = student_fit(squares, seen, self._dofs)
        of_normal = np.sum(np.log(precisions / (2 * np.pi)) - precisions * squares, where=seen) / 2
        state = np.concatenate([self._split(self.first_state)[0], -np.log(precisions).ravel() / 2])
        value, gradient = self.density(state).with_gradient(point, of)
        return value + of_student - of_normal, gradient

    def target(self) -> Target:
        return self._target_with(_Integrated(self))

    def started(self, seed: np.ndarray, start: np.ndarray) -> Mode:
        require_finite(self.model.with_normal_shocks, target := self.target(), start, "the start")
        return search_mode(Optimiser.of(target, start), start, None, seed)


def student_fit(squares: np.ndarray, seen: np.ndarray, dofs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density of Student-t shocks with these squares (shock, time), and each one's mean precision.

    Both are summed over the degrees of freedom `dofs` (shock, node).
    """
    dof, squares = dofs[..., None], squares[:, None]
    constant = special.gammaln((dof + 1) / 2) - special.gammaln(dof / 2) - np.log(np.pi * dof) / 2
    ratios = squares / dof
    terms = constant - (dof + 1) / 2 * np.log1p(ratios)
    by_node = (terms @ seen[..., None])[..., 0] + _LOG_WEIGHTS
    by_shock = np.logaddexp.reduce(by_node, axis=1, keepdims=True)
    weights = np.exp(by_node - by_shock) * (dofs + 1) / dofs
    return float(by_shock.sum()), (weights[:, None] @ (1 / (1 + ratios)))[:, 0]


class _Integrated:
    """What searches and the warm-up use of a `CompiledDensity`. No draw is accepted by it."""

    def __init__(self, scales: StudentScales) -> None:
        self._scales = scales
        given = scales.density(scales.first_state)
        self.stages, self.nature = given.stages, given.nature._replace(is_approximate=True)
        self.evaluator = None  # no routine of the engine takes it whole

    def with_gradient(self, point: np.ndarray, of: Kind = "posterior") -> tuple[float, np.ndarray]:
        return self._scales.integrated(point, of)

    def value(self, point: np.ndarray, of: Kind = "posterior") -> float:
        return self.with_gradient(point, of)[0]
