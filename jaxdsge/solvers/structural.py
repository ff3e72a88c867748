"""A linear model in lead-and-lag form."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Structural:
    """`lag x[lagged](-1) + now x + lead E x[leading](+1) + shock e + constant = 0`."""

    lag: Array
    now: Array
    lead: Array
    shock: Array
    constant: Array | None
    lagged: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    leading: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    @property
    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.lagged, int), np.array(self.leading, int)

    def in_units(self, sizes: Array) -> "Structural":
        """The system in `x / sizes`, with each equation scaled to size 1."""
        lagged, leading = self.indices
        lag, now, lead = self.lag * sizes[lagged], self.now * sizes, self.lead * sizes[leading]
        rows = jax.lax.stop_gradient(jnp.max(jnp.abs(jnp.concatenate([lag, now, lead], axis=1)), axis=1))
        rows = jnp.where(rows > 0, rows, 1.0)
        constant = None if self.constant is None else self.constant / rows
        lag, now, lead, shock = (matrix / rows[:, None] for matrix in (lag, now, lead, self.shock))
        return Structural(lag, now, lead, shock, constant, self.lagged, self.leading)

    def canonical(self) -> tuple[Array, Array, Array, Array, Array]:
        """gensys's five matrices, for the state x followed by E x[leading](+1)."""
        lagged, leading = self.indices
        n, extra = len(self.now), len(leading)
        identity = np.eye(n + extra)
        g0 = jnp.concatenate([jnp.concatenate([self.now, self.lead], axis=1), identity[leading]])
        g1 = jnp.concatenate([-self.lag @ identity[lagged], identity[n:]])
        c = jnp.zeros(n + extra) if self.constant is None else jnp.pad(-self.constant, (0, extra))
        return g0, g1, c, jnp.pad(-self.shock, ((0, extra), (0, 0))), jnp.asarray(identity[:, n:])
