"""The linear Gaussian state-space model."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdsge.errors import JaxdsgeError
from jaxdsge.jax_tools import require_float64
from jaxdsge.solvers import solve_lyapunov


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StateSpace:
    """A state `s`, shocks `e` ~ N(0, shock_cov) and observables `y`:

        s = constant + transition s(-1) + impact e
        y = intercept + design s + shock_design e + error,      error ~ N(0, error_cov)

    A field left as None is zero. `status` says whether the model behind it could be solved.
    """

    transition: Any
    impact: Any
    shock_cov: Any
    design: Any
    intercept: Any = None
    error_cov: Any = None
    constant: Any = None
    shock_design: Any = None
    status: Any = None

    def filled(self) -> "StateSpace":
        """The same system with float64 arrays in every field, after checking their shapes.

        A leading axis, which any of the fields may have, is given to all of them.
        """
        require_float64()
        if min(np.ndim(self.transition), np.ndim(self.impact), np.ndim(self.design)) < 2:
            raise JaxdsgeError("The transition, impact and design of a StateSpace must be matrices.")
        n, q, m = np.shape(self.transition)[-1], np.shape(self.impact)[-1], np.shape(self.design)[-2]
        shapes = {
            "transition": (n, n),
            "impact": (n, q),
            "shock_cov": (q, q),
            "design": (m, n),
            "intercept": (m,),
            "error_cov": (m, m),
            "constant": (n,),
            "shock_design": (m, q),
        }
        fields: dict[str, Array] = {}
        lead: tuple[int, ...] = ()
        for name, shape in shapes.items():
            given = getattr(self, name)
            field = fields[name] = jnp.zeros(shape) if given is None else jnp.asarray(given, float)
            lead = lead or field.shape[: -len(shape)][:1]
            if field.shape not in (shape, lead + shape):
                raise JaxdsgeError(
                    f"With {n} states, {q} shocks and {m} observables, {name} must have shape {shape}, "
                    f"not {field.shape}."
                )
        status = jnp.zeros((), jnp.int32) if self.status is None else jnp.asarray(self.status)
        return StateSpace(
            **{name: jnp.broadcast_to(fields[name], lead + shape) for name, shape in shapes.items()},
            status=jnp.broadcast_to(status, lead or status.shape),
        )


class Joint(NamedTuple):
    """Observables and state together, given the previous state: [y; s] ~ N(mean + loading s(-1), cov).

    This is the form that the filters work in. It needs only the states that appear with a lag, and it takes
    correlated measurement error for nothing. Each field has a leading axis of phases.
    """

    mean: Array
    loading: Array
    cov: Array


def joint_form(system: StateSpace, states: np.ndarray | None = None) -> Joint:
    """`system`, filled and without a leading axis, as a `Joint` on the chosen states."""
    chosen = slice(None) if states is None else states
    both = jnp.concatenate([system.constant[:, None], system.transition[:, chosen], system.impact], axis=1)
    both = jnp.concatenate([system.design @ both, both[chosen]])
    m, q = system.shock_design.shape
    n = len(both) - m
    shocks = both[:, 1 + n : 1 + n + q] + jnp.pad(system.shock_design, ((0, n), (0, 0)))
    cov = shocks @ system.shock_cov @ shocks.T + jnp.pad(system.error_cov, (0, n))
    return Joint(both[:, 0] + jnp.pad(system.intercept, (0, n)), both[:, 1 : 1 + n], cov)


def stationary_moments(
    transition: Array, constant: Array | None, noise_cov: Array
) -> tuple[Array, Array, Array]:
    """Mean and covariance of `s = constant + transition s(-1) + noise`, and whether they exist."""
    cov, stationary = solve_lyapunov(transition, noise_cov)
    if constant is None:
        return jnp.zeros(len(cov)), cov, stationary
    return (
        jnp.linalg.solve(jnp.eye(len(cov)) - jnp.where(stationary, transition, 0.0), constant),
        cov,
        stationary,
    )


def series_moments(joint: Joint, lags: int) -> tuple[Array, Array, Array]:
    """In one phase: the series' means, cov(y, y(-h)) for h = 0..lags, and whether they exist."""
    m = len(joint.loading) - joint.loading.shape[1]
    seen, moved = joint.loading[:m], joint.loading[m:]
    state_mean, state_cov, stationary = stationary_moments(moved, joint.mean[m:], joint.cov[m:, m:])
    with_series = joint.loading @ state_cov @ seen.T + joint.cov[:, :m]
    _, later = lax.scan(lambda cov, _: (moved @ cov, seen @ cov), with_series[m:], length=lags)
    return joint.mean[:m] + seen @ state_mean, jnp.concatenate([with_series[None, :m], later]), stationary
