"""The codes by which a computation under `jit` says why it failed."""

import enum


class Status(enum.IntEnum):
    """The outcome of solving or evaluating a model. `jd.explain` gives the details in words.

    Compiled code cannot raise an error, so a result carries one of these as an integer.

    Attributes:
        OK: nothing is wrong.
        INDETERMINATE: there are many stable solutions.
        NO_STABLE_SOLUTION: every solution explodes.
        SINGULAR_EQUATIONS: some equations repeat one another or say nothing.
        NOT_CONVERGED: the solver did not converge, as when the equations are close to singular.
        NOT_FINITE: a coefficient or a result is infinite or NaN.
        NO_STEADY_STATE: the given levels do not satisfy the equations, or the search found none that do.
        INVALID_COVARIANCE: the standard deviations, scales or correlations are those of no distribution.
        UNIT_ROOT: a stationary distribution is needed, and there is none.
        SINGULAR_FORECAST: the forecast errors have a singular covariance, as with fewer shocks than series.
        NO_CONSISTENT_REGIMES: under constraints, no sequence of binding and slack periods was found that
            bears itself out.
        REGIME_CYCLE: the search for that sequence goes round in a circle.
        ENDLESS_SPELL: a constraint still binds at the end of its horizon.
        UNSETTLED_REGIMES: no guess of a period's regimes is borne out by the shocks that its data then imply.
        NEAR_BOUND: an observed series piles up just clear of its bound, as if the bound lay elsewhere.
        BEYOND_BOUND: a condition puts a series beyond its bound.
        UNSETTLED_SHOCKS: the search for shocks that meet conditions, or that explain the data, found none.
        UNHELD_FLOOR: no policy shock keeps the rate at its floor.
        CHANGED_MODEL_FAILS: the model solves, but not with the changes that a counterfactual makes.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> solution = jd.solve(model, {**model.default_params(), "psi_1": 0.5})
        >>> jd.Status(int(solution.status)).name
        'INDETERMINATE'
    """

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
    UNSETTLED_REGIMES = 13
    NEAR_BOUND = 14
    BEYOND_BOUND = 15
    UNSETTLED_SHOCKS = 16
    UNHELD_FLOOR = 17
    CHANGED_MODEL_FAILS = 18
