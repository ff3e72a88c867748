"""State spaces for periods in which agents know of changes to come."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, is_known, scan, tree, vmap, xp
from jaxdsge.arrays.loop_bodies import entry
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


def law_in(space: StateSpace, lagged: Sequence[int] | np.ndarray) -> Array:
    return xp.column_stack([space.constant, space.transition[:, np.array(lagged, int)]])


class Anticipation(NamedTuple):
    """What follows from a `Prospect` in each period, along a first axis."""

    spaces: StateSpace
    relays: Array  # (variable, leading variable): the effect of a rise in what is expected of the latter
    outlooks: Array  # (lead, watched variable, 1 + lagged): what is expected of the series' leads
    weights: Array  # (series, lead, watched variable): how those enter the series


def anticipated(prospect: Prospect, origin: Array) -> StateSpace:
    """With a first axis of periods."""
    return anticipation(prospect, origin).spaces


def anticipation(prospect: Prospect, origin: Array, fallback: Anticipation | None = None) -> Anticipation:
    """Those who doubt expect the `fallback`, where that changes over time before the `usual` law sets in."""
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

    def before_many(law: Array, weight: Array | float, otherwise: Array | float) -> Array:
        nothing = xp.zeros((periods, len(watched), 1 + len(lagged)))
        return scan(
            lambda later, _: (weight * before(law, later) + otherwise, None), nothing, length=periods
        )[0]

    is_certain = is_known(belief) and float(belief) == 1
    otherwise = 0.0 if is_certain else (1 - belief) * before_many(usual, 1.0, 0.0)
    # A rise in what is expected acts as one more shock.
    shocks_end = 1 + len(lagged) + q
    responses = xp.concatenate([responses, responses[:, :, shocks_end:]], axis=2)
    tables = vmap(lambda own: table_of(own, own, final[leading], lagged, leading))(responses)

    doubted: tuple[Array, ...] = ()
    if fallback is not None and len(fallback.relays) > 1:
        doubted = vmap(lambda space: law_in(space, lagged))(fallback.spaces), fallback.outlooks

    def earlier(
        later: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (ahead, outlook), (regime, *other) = later, row
        rule = foreseeing(entry(tables, regime), ahead)[0][:n]
        law = rule[:, : 1 + len(lagged)]
        gap, rest = (
            ((1 - belief) * (other[0] - usual), (1 - belief) * before(*other)) if other else (0.0, otherwise)
        )
        return ((belief * (law - final) + gap)[leading], belief * before(law, outlook) + rest), (
            rule,
            outlook,
        )

    last = xp.zeros_like(expected), before_many(final, belief, otherwise)
    rules, outlooks = scan(earlier, last, (xp.asarray(by_period), *doubted), reverse=True)[1]
    own = tree.map(
        lambda *x: xp.stack(x)[by_period], *((r.measurement, r.shock_cov, r.error_cov) for r in regimes)
    )
    space = functools.partial(_space, lagged=lagged, origin=origin)
    spaces = vmap(space)(rules[:, :, :shocks_end], outlooks, *own)
    return Anticipation(spaces, rules[:, :, shocks_end:], outlooks, own[0].ahead)


def announced_effects(prospect: Prospect, found: Anticipation, announced: Array) -> tuple[Array, Array]:
    """What knowing shocks from the first period on adds to the constants of the variables and of the series.

    `announced` is (period, shock, case), and both results end with the same axis. One period of `found` may
    stand for all.
    """
    (lagged, leading), belief = prospect.regimes[0].equations.indices, prospect.belief
    watched, leads = np.array(prospect.regimes[0].measurement.expected, int), found.outlooks.shape[1]
    relays, impacts, outlooks, weights, designs = (
        xp.broadcast_to(x[: len(announced)], (len(announced), *x.shape[1:]))
        for x in (found.relays, found.spaces.impact, found.outlooks, found.weights, found.spaces.design)
    )

    def earlier(
        later: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (news, of_leads), (relay, direct, outlook) = later, row
        constant = relay @ news
        moved = constant + direct
        seen_earlier = xp.concatenate([moved[None, watched], of_leads + outlook @ moved[lagged]])[:leads]
        return (belief * moved[leading], belief * seen_earlier), (constant, of_leads)

    cases, size = announced.shape[2], leads * len(watched)
    last = xp.zeros((len(leading), cases)), xp.zeros((leads, len(watched), cases))
    constants, of_leads = scan(earlier, last, (relays, impacts @ announced, outlooks[..., 1:]), reverse=True)[
        1
    ]
    from_leads = weights.reshape(*weights.shape[:2], size) @ of_leads.reshape(len(announced), size, cases)
    return constants, designs @ constants + from_leads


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
