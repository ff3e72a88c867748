"""State spaces for periods in which agents know of changes to come."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, scan, tree, vmap, xp
from jaxdsge.filters import StateSpace
from jaxdsge.solvers import Structural
from jaxdsge.solvers.foresight import foreseeing, responses_under, table_of
from jaxdsge.system.assembly import Measurement
from jaxdsge.system.coefficients import Coefficients


class Prospect(NamedTuple):
    """What agents know. Laws give each variable from [1; lagged variables], all measured from one origin.

    The `regimes` follow each other as `by_period` says, and the law `final` holds after them. In each period
    agents give this going on the probability `belief`, and otherwise expect the `usual` law for good.
    """

    regimes: Sequence[Coefficients]
    by_period: Array | np.ndarray
    final: Array
    usual: Array
    belief: Array | float = 1.0


def centred(system: Structural, origin: Array) -> Structural:
    """The equations of the distances from `origin`."""
    moved = sum(system.by_variable()) @ origin
    return dataclasses.replace(system, constant=moved + (0.0 if system.constant is None else system.constant))


def law_in(space: StateSpace, lagged: Sequence[int]) -> Array:
    return xp.column_stack([space.constant, space.transition[:, np.array(lagged, int)]])


def anticipated(prospect: Prospect, origin: Array, announced: Array | None = None) -> StateSpace:
    """With a first axis of periods. Agents know the `announced` shocks (period, shock) from the first."""
    regimes, by_period, final, usual, belief = prospect
    (lagged, leading), (n, q) = regimes[0].equations.indices, regimes[0].equations.shock.shape
    expected = (belief * final + (1 - belief) * usual)[leading]
    responses = xp.stack([responses_under(centred(r.equations, origin), expected, lagged) for r in regimes])
    watched, (_, periods, _) = (
        np.array(regimes[0].measurement.expected, int),
        regimes[0].measurement.ahead.shape,
    )
    one = np.eye(1, 1 + len(lagged))

    def before(law: Array, outlook: Array) -> Array:
        """(lead, variable, 1 + lagged): what is expected of the series' leads, seen from a period earlier."""
        return xp.concatenate([law[None, watched], outlook @ xp.concatenate([one, law[lagged]])])[:periods]

    nothing = xp.zeros((periods, len(watched), 1 + len(lagged)))
    otherwise = (1 - belief) * scan(lambda o, _: (before(usual, o), None), nothing, length=periods)[0]
    last = scan(lambda o, _: (belief * before(final, o) + otherwise, None), nothing, length=periods)[0]

    def earlier(
        later: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (ahead, outlook), (regime, shocks) = later, row
        own = responses[regime]
        rule = foreseeing(table_of(own, own, final[leading], lagged, leading), ahead)[0][:n]
        law = rule[:, : 1 + len(lagged)] + (rule[:, 1 + len(lagged) :] @ shocks)[:, None] * one
        return (belief * (law - final)[leading], belief * before(law, outlook) + otherwise), (rule, outlook)

    rows = xp.asarray(by_period), xp.zeros((len(by_period), q)) if announced is None else announced
    rules, outlooks = scan(earlier, (xp.zeros_like(expected), last), rows, reverse=True)[1]
    own = tree.map(
        lambda *x: xp.stack(x)[by_period], *((r.measurement, r.shock_cov, r.error_cov) for r in regimes)
    )
    return vmap(functools.partial(_space, lagged=lagged, origin=origin))(rules, outlooks, *own)


def _space(
    rule: Array,
    outlook: Array,
    measurement: Measurement,
    shock_cov: Array,
    error_cov: Array,
    lagged: np.ndarray,
    origin: Array,
) -> StateSpace:
    select, leads = np.eye(len(rule))[lagged], xp.einsum("sjv,jvk->sk", measurement.ahead, outlook)
    level = (
        measurement.design @ origin
        + measurement.ahead.sum(axis=1) @ origin[np.array(measurement.expected, int)]
    )
    return StateSpace(
        transition=rule[:, 1 : 1 + len(lagged)] @ select,
        impact=rule[:, 1 + len(lagged) :],
        shock_cov=shock_cov,
        design=measurement.design + leads[:, 1:] @ select,
        intercept=measurement.intercept + level + leads[:, 0],
        error_cov=error_cov,
        constant=rule[:, 0],
        shock_design=measurement.shock_design,
        status=xp.zeros((), xp.int32),
    )
