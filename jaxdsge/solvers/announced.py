"""The tables of a model with constraints, when agents know some shocks in advance.

Each period up to the last of those shocks gets a block of its own, whose constants hold the period's shocks
and what later ones add to the expectations where nothing binds. Along each chain of blocks, agents may
give the next period's announcement only the probability in `beliefs`.
"""

import dataclasses
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, at, scan, xp
from jaxdsge.solvers.regimes import Piecewise


def knowing(model: Piecewise, announced: Array, periods: int, beliefs: Array | None) -> Piecewise:
    """Each of the `periods` is a phase, here as in `model`. The shocks (period, shock) join the constants."""
    dated, changes = _dated(model, announced[:, :, None], periods, beliefs)
    return dataclasses.replace(
        dated, **{name: at(getattr(dated, name))[:, :, :1].add(change) for name, change in changes.items()}
    )


def knowing_any(model: Piecewise, announced: Array, periods: int, beliefs: Array | None) -> Piecewise:
    """As `knowing`, for any sum of the cases (period, shock, case). Their weights are further states."""
    dated, changes = _dated(model, announced, periods, beliefs)
    cases, known = announced.shape[2], 1 + model.states
    wider: dict[str, Any] = {}
    for name, change in changes.items():
        before, after = xp.split(getattr(dated, name), [known], axis=2)
        wider[name] = xp.concatenate([before, change, after], axis=2)
    tables, row = wider["tables"], model.forms + model.states
    staying = np.tile(np.eye(cases, tables.shape[2], known), (len(tables), 1, 1))
    wider["tables"] = xp.concatenate([tables[:, :row], staying, tables[:, row:]], axis=1)
    return dataclasses.replace(dated, states=model.states + cases, **wider)


def _dated(
    model: Piecewise, announced: Array, periods: int, beliefs: Array | None
) -> tuple[Piecewise, dict[str, Array]]:
    """`model` with a block for each date; and by field, the change (table, row, case) in its constants."""
    dated, dates = _by_date(model, len(announced), periods)
    known = xp.pad(announced, ((0, 1), (0, 0), (0, 0)))[np.minimum(dates, len(announced))]

    def on_inputs(by_table: Array) -> Array:
        """(block, regime, row, shock or news)."""
        return dated.by_block(by_table[:, :, 1 + model.states :])

    def earlier(news: Array, row: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        of_leads, own, weight = row
        inputs = xp.concatenate([own, news * weight])
        return of_leads @ inputs, (inputs, of_leads @ inputs)

    tables, series, first_lead = on_inputs(dated.tables), on_inputs(dated.series), model.forms + model.states
    weights = xp.asarray(np.arange(len(dates)) < dated.ends, float)
    weights = weights if beliefs is None else weights * beliefs[dated.chain_numbers]
    rows = tables[:, 0, first_lead:], known, weights
    inputs, usual = scan(earlier, xp.zeros((model.leads, announced.shape[2])), rows, reverse=True)[1]
    changes = {
        # The leading variables are measured from the new slack law, and the series from the new slack series.
        "tables": at(tables @ inputs[:, None])[:, :, first_lead:].add(-usual[:, None]),
        "series": (series - series[:, :1]) @ inputs[:, None],
        "expected": on_inputs(dated.expected) @ inputs[:, None],
    }
    return dated, {name: x.reshape(len(dated.tables), *x.shape[2:]) for name, x in changes.items()}


def _by_date(model: Piecewise, length: int, periods: int) -> tuple[Piecewise, np.ndarray]:
    """Each chain of blocks laid out over at least `length` dates, and then its end; and each block's date."""
    times, blocks = np.arange(periods), model.blocks_over(periods)
    sources, renumbered = [], xp.zeros(periods, xp.int32)
    dates: list[int] = []
    ends: list[int] = []
    for end in sorted(set(model.ends)):
        first = model.ends.index(end)
        count = 1 + (length if first == end else max(length, periods + end - first))
        is_expected = (first <= blocks) & (blocks <= end)
        at_first_date = xp.max(xp.where(is_expected, blocks - times, first - periods))
        sources.append(xp.minimum(xp.maximum(at_first_date + np.arange(count), first), end))
        renumbered = xp.where(is_expected, len(ends) + np.minimum(times, count - 1), renumbered)
        dates, ends = dates + list(range(count)), ends + [len(ends) + count - 1] * count
    return model.on_blocks(xp.concatenate(sources), tuple(ends), renumbered), np.array(dates)
