"""A solved model with constraints, in the form that the search for regimes and the filters take."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, at, in_turn, step, tree, xp
from jaxdsge.errors import DataError, ModelError
from jaxdsge.filters import StateSpace
from jaxdsge.filters.bound_data import rounding_of
from jaxdsge.filters.doubts import Doubts
from jaxdsge.filters.regime_filter import RegimeFilter
from jaxdsge.jax_tools import EitherArray
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, Model
from jaxdsge.model.combinations import DATA, require_combinable
from jaxdsge.model.filtering import partner_shocks
from jaxdsge.solvers import Structural
from jaxdsge.solvers.foresight import responses_under, table_of
from jaxdsge.solvers.regimes import Piecewise
from jaxdsge.status import Status
from jaxdsge.system.anticipation import centred
from jaxdsge.system.coefficients import ByRegime, Coefficients, Evaluated, evaluated, regimes_of
from jaxdsge.system.full_system import carried_states, free_part
from jaxdsge.system.layout import Layout, full_layout
from jaxdsge.system.policy import Foreseen
from jaxdsge.system.scaling import Kinds
from jaxdsge.system.solution import SolvedPhases, phases_from, without_traces
from jaxdsge.system.timeline import Phase, row_of

_NEVER = 1e100  # a gap that nothing closes
_REASONS = {
    Status.NO_CONSISTENT_REGIMES: (
        "no sequence of regimes was found that agents could expect without being proved wrong. The shocks "
        "may be too large for the model, as in a deflationary spiral, or a regime's equations may be singular"
    ),
    Status.REGIME_CYCLE: (
        "the search goes round a cycle of sequences of regimes, each of which calls for another. There may "
        "be no solution, as when the path without the constraint swings far beyond the bound, if only years "
        "later. Try other parameters or smaller shocks, or give the spells' lengths (with_durations, "
        "--durations). If you wrote the conditions to bind and to relax, check that they cannot both hold"
    ),
    Status.ENDLESS_SPELL: (
        "the spell outlasts the horizon of {horizon} periods, and today depends on how long it goes on. "
        "Either the shocks set off a spiral, or the steady state or a trend lies beyond the bound, and then "
        "there is no solution. Try other parameters or smaller shocks, give the spells' lengths "
        "(with_durations, --durations), or raise the horizon"
    ),
    Status.UNSETTLED_REGIMES: (
        "no guess of the regimes is borne out by the shocks that the data then imply, so these parameters "
        "give the data no likelihood. Try other parameters, give the spells' lengths (with_durations, "
        "--durations), or use the inversion filter"
    ),
    Status.NEAR_BOUND: (
        "a bounded series lies just clear of its bound, as it does in far more periods than chance allows, "
        "and none of those would count as binding. Put the bound at this period's value "
        "(with_lower_bound(level), --lower-bound LEVEL), or set those values to the bound"
    ),
    Status.BEYOND_BOUND: (
        "a condition cannot be met, since it puts a series beyond its bound, such as a rate below its floor. "
        "Change the condition or the bound"
    ),
}


def regime_failure(model: Model, status: int, where: object) -> str | None:
    if status not in _REASONS:
        return None
    names = " and ".join(constraint.name for constraint in model.constraints)
    horizon = max(constraint.horizon for constraint in model.constraints)
    return f"Under the constraint {names}, in {where}, {_REASONS[Status(status)].format(horizon=horizon)}."


class Blocks(NamedTuple):
    """The laws of motion of some phases, and those that are expected in them, in a `Piecewise`'s order."""

    chains: list[tuple[int, ...]]  # the regimes of parameters from today on, of which the last one stays
    ends: tuple[int, ...]
    of_phases: tuple[int, ...]

    @classmethod
    def of(cls, phases: Sequence[Phase]) -> "Blocks":
        own = [(phase.regime, *phase.foreseen) for phase in phases]
        later = {chain[first:] for chain in own for first in range(len(chain))}
        chains = sorted(later, key=lambda chain: (chain[-1], -len(chain)))
        ends = tuple(block + len(chain) - 1 for block, chain in enumerate(chains))
        return cls(chains, ends, tuple(map(chains.index, own)))


def piecewise_of(
    regimes: Sequence[Coefficients],
    by_block: EitherArray,
    spaces: StateSpace,
    ends: tuple[int, ...],
    origin: Array,
    states: EitherArray,
    added: int,
    units: Array | None = None,
    doubts: tuple[Array | float, np.ndarray] | None = None,
) -> Piecewise:
    """With a phase for each block, for the series and then the first `added` states.

    A block has the coefficients `regimes[by_block]`, and one of the stacked `spaces` where nothing binds.
    `doubts` are the probability that agents give to the next block, and by block the one in its place.
    With the variables' `units`, traces of rounding are removed, lest they seem to reveal a unit root.
    """
    first, n = regimes[0], len(origin)
    assert first.alternatives is not None
    leading, watched = first.equations.indices[1], np.array(first.measurement.expected, int)
    laws = xp.concatenate([spaces.constant[..., None], spaces.transition[..., states]], axis=2)[:, leading]

    def numbers(own: Coefficients) -> tuple:
        assert own.alternatives is not None
        systems = [centred(system, origin) for system in (own.equations, *own.alternatives.equations)]
        on_leads = xp.pad(own.measurement.ahead, ((0, added), (0, 0), (0, 0)))
        return systems, own.alternatives.forms, on_leads, own.alternatives.conditions

    def solved(system: Structural, expected: Array) -> Array:
        responses, lags = responses_under(system, expected, states), slice(1, 1 + len(states))
        if units is None:
            return responses
        return at(responses)[:, lags].set(without_traces(responses[:, lags], units, 1 / units[states]))

    def tables(systems: list[Structural], forms: Array, design: Array, law: Array, expected: Array) -> tuple:
        responses = xp.stack([solved(system, expected) for system in systems])
        constant, on_states, on_shocks = xp.split(forms, [1, 1 + n], axis=1)
        gaps = np.zeros((len(constant), len(states))), np.zeros((len(constant), len(leading)))
        direct = xp.concatenate([constant + on_states @ origin[:, None], gaps[0], on_shocks, gaps[1]], axis=1)
        slack = responses[0] * (np.arange(responses.shape[2]) < responses.shape[2] - len(leading))
        return (
            xp.stack([table_of(direct + on_states @ r, r, law, states, leading) for r in responses]),
            xp.concatenate([design, np.eye(added, n)]) @ (responses - slack),
            responses[:, watched],
        )

    systems, forms, on_leads, conditions = tree.map(lambda *x: xp.stack(x)[by_block], *map(numbers, regimes))
    expected = laws if doubts is None else doubts[0] * laws + (1 - doubts[0]) * laws[doubts[1]]
    rows = systems, forms, spaces.design, laws, expected[np.minimum(np.arange(len(ends)) + 1, ends)]
    found = in_turn(lambda own: tables(*own), rows, at_once=len(ends))
    own, series, expected = (x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]) for x in found)
    sizes = first.alternatives.horizon, len(states), len(leading)
    return Piecewise(own, series, expected, on_leads, conditions, np.arange(len(ends)), ends, *sizes)


def piecewise_from(
    layout: Layout,
    coefficients: ByRegime,
    phases: tuple[Phase, ...],
    solved: SolvedPhases,
    kinds: Kinds | None,
    added: int = 0,
) -> Piecewise:
    """For the linear system with a phase for each of the `kinds`, or else of the `phases`."""
    blocks, numbers = Blocks.of(phases), sorted(coefficients)
    is_wide, by_phase = phases[0].start == "wide", list(zip(blocks.of_phases, solved.spaces, strict=True))
    spaces = dict(by_phase[1:] if is_wide else by_phase)
    if len(spaces) < len(blocks.chains):  # agents foresee more than these phases show
        foreseen = [Phase(chain[0], frozenset(), foreseen=chain[1:]) for chain in blocks.chains]
        others = phases_from(layout, coefficients, [phases[0], *foreseen], False, added).spaces[1:]
        spaces = dict(enumerate(others)) | spaces
    model = piecewise_of(
        [coefficients[regime] for regime in numbers],
        np.searchsorted(numbers, [chain[0] for chain in blocks.chains]),
        tree.map(lambda *x: xp.stack(x), *(spaces[block] for block in sorted(spaces))),
        *(blocks.ends, solved.origin, carried_states(layout, phases), added),
        solved.units if phases[0].start == "diffuse" else None,
    )
    of_phases = np.array(blocks.of_phases)
    if is_wide:
        model, of_phases[0] = _with_wide_block(model, solved.spaces[0].constant), len(blocks.ends)
    return model.on_phases(of_phases if kinds is None else xp.asarray(of_phases)[kinds.phase])


def _with_wide_block(model: Piecewise, mean: Array) -> Piecewise:
    """A wide start's period obeys no equation, so nothing binds in it, or is expected to."""
    table, count = xp.zeros_like(model.tables[0]), model.count
    gaps = xp.concatenate([np.repeat([-_NEVER, _NEVER], count), model.conditions.rest[0, 2 * count :], mean])
    table = at(table)[: len(gaps), 0].set(gaps)
    table = at(table)[model.forms : len(gaps), 1 : 1 + model.states].set(np.eye(model.states))

    def and_zeros(by_block: Array, entries: int) -> Array:
        return xp.concatenate([by_block, xp.zeros((entries, *by_block.shape[1:]))])

    return dataclasses.replace(
        model,
        tables=xp.concatenate([model.tables, xp.stack([table] * model.width)]),
        series=and_zeros(model.series, model.width),
        expected=and_zeros(model.expected, model.width),
        on_leads=and_zeros(model.on_leads, 1),
        conditions=tree.map(lambda x: xp.concatenate([x, x[:1]]), model.conditions),
        blocks=np.arange(len(model.ends) + 1),
        ends=(*model.ends, len(model.ends)),
    )


def full_piecewise(
    model: Model, vector: Array, phases: tuple[Phase, ...], kinds: Kinds | None = None
) -> Piecewise | None:
    """For `full_system`; None for a model without constraints."""
    if not model.constraints:
        return None
    series = model.observables + model.pseudo_observables
    found = evaluated(model, free_part(model, vector), series, regimes_of(phases))
    return _whole(full_layout(model), found, phases, len(model.variables), kinds)


@step(0, 2, 3)
def _whole(
    layout: Layout, found: Evaluated, phases: tuple[Phase, ...], added: int, kinds: Kinds | None
) -> Piecewise:
    solved = phases_from(layout, found.coefficients, phases, True, added)
    model = piecewise_from(layout, found.coefficients, phases, solved, kinds, added)
    is_solved = xp.all(xp.stack([space.status for space in solved.spaces]) == 0)
    return dataclasses.replace(model, tables=xp.where(is_solved, model.tables, xp.nan))


def under_policy(foreseen: Foreseen) -> tuple[Piecewise, Doubts | None]:
    """For the system of `foreseen`, which has a policy."""
    future, periods, first = foreseen.future, len(foreseen.system.matrix), foreseen.future.outlooks[0].changed
    assert foreseen.changed is not None and first is not None
    # Each outlook has a chain of blocks without the policy, and then one with it.
    by_block = [xp.asarray(own.by_period) for each in future.outlooks for own in each if own]
    spaces = [own.spaces for pair in zip(foreseen.usual, foreseen.changed, strict=True) for own in pair]
    lengths = np.array([len(chain) for chain in by_block])
    ends = np.cumsum(lengths) - 1
    firsts, chains = ends + 1 - lengths, np.repeat(np.arange(len(lengths)), lengths)
    # By block, that of the same date without the policy.
    dates, own = np.arange(len(chains)) - firsts[chains], chains - chains % 2
    dropped = np.minimum(firsts[own] + dates, ends[own])
    model = piecewise_of(
        first.regimes,
        xp.concatenate(by_block),
        tree.map(lambda *x: xp.concatenate(x), *spaces),
        tuple(ends[chains].tolist()),
        *(future.origin, future.states, foreseen.system.sizes[0] - len(first.regimes[0].error_cov)),
        doubts=(first.belief, dropped),
    )
    blocks = np.minimum(firsts[:, None] + np.arange(periods), ends[:, None])
    usual, changed = (future.as_held(list(own), periods) for own in (blocks[::2], blocks[1::2]))
    informed = model.on_phases(xp.where(xp.asarray(future.timing.is_known)[:periods], changed, usual))
    if not future.timing.doubted:
        return informed, None
    kept = np.unique(dropped)
    ends_kept = tuple(np.searchsorted(kept, ends[chains[kept]]).tolist())
    without = model.on_blocks(kept, ends_kept, xp.sum(usual[:, None] > kept, axis=1))
    beliefs = xp.where(np.arange(len(lengths)) % 2 == 1, first.belief, 1.0)
    return informed, Doubts(without, beliefs, future.timing.doubted)


def regime_filter(
    model: Model, series: tuple[str, ...], phases: tuple[Phase, ...], data: Data, periods: int
) -> RegimeFilter:
    """How these series of the model are filtered, or an error that says why they cannot be."""
    require_combinable(model, DATA)
    filtering, partners = model.filtering, None
    if filtering.kind == "inversion":
        # A series that is not observed has conditions alone, which all shocks meet.
        pairs = partner_shocks(model)
        partners = np.array([model.shocks.index(pairs.get(name, model.shocks[0])) for name in series])
    columns = np.array(series) == np.array(data.observables)[:, None]
    rounding = rounding_of(data.values) @ columns.astype(float)
    durations = _durations(model, data.start, periods)
    settings = len(data), filtering.opens_slack, filtering.starts_slack
    return RegimeFilter(durations, partners, rounding, *settings, furthest_lead(model, series))


def furthest_lead(model: Model, series: tuple[str, ...]) -> int:
    """Of the series that measure one variable at one date, such as an expected rate."""
    outline = {**model._outline.pseudo_observables, **model._outline.observables}
    measured = [outline.get(name, ()) for name in series]
    return max([0, *(term.shift for terms in measured if len(terms) == 1 for term in terms)])


def _durations(model: Model, start: pd.Period | None, periods: int) -> np.ndarray | None:
    given = [constraint.durations for constraint in model.constraints]
    if all(each is None for each in given):
        return None
    found = np.zeros((periods, len(given)), int)
    for column, constraint in zip(found.T, model.constraints, strict=True):
        if constraint.durations is None:
            raise ModelError(f"Durations are given for one constraint, so {constraint.name} needs them too.")
        rows = {at if isinstance(at, int) else row_of(model, start, at): n for at, n in constraint.durations}
        inside = {row: length for row, length in rows.items() if 0 <= row < periods}
        if rows and not inside:
            raise DataError(
                f"The durations of {constraint.name} all lie outside the sample. Check the dates."
            )
        column[list(inside)] = list(inside.values())
    return found
