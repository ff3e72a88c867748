"""The codes by which a computation under `jit` says why it failed."""

import enum


class Status(enum.IntEnum):
    """Outcome of solving or evaluating a model. `jaxdsge.explain` gives the details in words."""

    OK = 0
    INDETERMINATE = 1
    NO_STABLE_SOLUTION = 2
    SINGULAR_EQUATIONS = 3
    NOT_CONVERGED = 4
    NOT_FINITE = 5
    NO_STEADY_STATE = 6
    INVALID_COVARIANCE = 7
    UNIT_ROOT = 8
    SINGULAR_FORECAST = 9
    NO_CONSISTENT_REGIMES = 10
    REGIME_CYCLE = 11
    ENDLESS_SPELL = 12
