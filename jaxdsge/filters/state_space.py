"""The linear Gaussian state-space model, as users give it and get it."""

import dataclasses
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, tree, xp
from jaxdsge.errors import JaxdsgeError
from jaxdsge.jax_tools import require_float64


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class StateSpace:
    """A linear Gaussian system of states `s`, shocks `e` and observables `y`.

        s = constant + transition s(-1) + impact e,             e ~ N(0, shock_cov)
        y = intercept + design s + shock_design e + error,      error ~ N(0, error_cov)

    A field left as None is zero. One that changes over time has a further, leading axis.

    Args:
        transition: (state, state).
        impact: (state, shock).
        shock_cov: (shock, shock).
        design: (observable, state).
        intercept: (observable,).
        error_cov: (observable, observable).
        constant: (state,).
        shock_design: (observable, shock).
        status: a `Status`, which says whether the model behind the system could be solved.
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
            field = fields[name] = xp.zeros(shape) if given is None else xp.asarray(given, float)
            lead = lead or field.shape[: -len(shape)][:1]
            if field.shape not in (shape, lead + shape):
                raise JaxdsgeError(
                    f"With {n} states, {q} shocks and {m} observables, {name} must have shape {shape}, "
                    f"not {field.shape}."
                )
        status = xp.zeros((), xp.int32) if self.status is None else xp.asarray(self.status)
        return StateSpace(
            **{name: xp.broadcast_to(fields[name], lead + shape) for name, shape in shapes.items()},
            status=xp.broadcast_to(status, lead or status.shape),
        )
