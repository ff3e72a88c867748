"""Standard deviations that change over time, as further phases of a linear system."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.errors import DataError
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.periods import dates_from
from jaxdsge.system.timeline import Phase, phase_at, row_of, timeline

_ROOM = 8  # kinds come in multiples of this, so that another period seldom compiles anything


class ScaleTable(NamedTuple):
    """A model's dated scales at one parameter vector. Columns are the shocks, then the series."""

    values: Array  # (2, scale): sizes and decays
    members: Array  # (scale, column)
    usual: Array  # (column,): the multiple where no scale applies, 1 or 0


class Kinds(NamedTuple):
    """Periods of one kind have the same phase and the same scales. The first period's is the first."""

    phase: Indices  # (kind,)
    elapsed: Indices  # (kind, scale): periods over which it has decayed; -1 where it does not apply


class Timeline(NamedTuple):
    phases: tuple[Phase, ...]
    kinds: Kinds | None  # None if nothing is scaled
    by_period: np.ndarray  # (time,): each period's kind, or else its phase

    @property
    def phase_count(self) -> int:
        """How many phases the linear system has."""
        return len(self.phases if self.kinds is None else self.kinds.phase)


def scaled_timeline(
    model: Model,
    start: pd.Period | None,
    periods: int,
    first_row: int = 1,
    *,
    each_period: bool = False,
    is_sample: bool = True,
    known: int | None = None,
) -> Timeline:
    """With `each_period` a kind of its own, as random scales need. A sample must meet every scale.

    With `known`, no date after that many periods is foreseen: no scale begins then, and none ends.
    """
    phases, phase = timeline(model, start, periods, known)
    if not model.scales and not each_period:
        return Timeline(phases, None, phase)
    rows, elapsed = np.arange(periods), np.empty((periods, len(model.scales)), int)
    for column, scale in zip(elapsed.T, model.scales, strict=True):
        by_row = isinstance(scale.first, int)
        first, last = (
            periods if at is None else at - first_row if by_row else row_of(model, start, at)
            for at in (scale.first, scale.last)
        )
        if known is not None:
            first, last = (row if row < known else periods for row in (first, last))
        applies, decays = (rows >= first) & (rows <= last), scale.decay != 1.0
        column[:] = np.where(applies, (rows - first) * decays, -1)
        if is_sample and not applies.any():
            ends = first_row + rows[[0, -1]] if by_row else dates_from(start, periods)[[0, -1]]
            span = f"rows {ends[0]} to {ends[1]}" if by_row else f"{ends[0]} to {ends[1]}"
            raise DataError(
                f"The {scale} lies outside the sample, {span}. Correct its dates, drop it, or use a sample "
                "that reaches it."
            )
    if each_period:
        return Timeline(phases, Kinds(phase, elapsed), rows)
    _, examples, kind = np.unique(
        np.column_stack([phase, elapsed]), axis=0, return_index=True, return_inverse=True
    )
    in_order = np.pad(np.sort(examples), (0, -len(examples) % _ROOM), "edge")
    return Timeline(
        phases, Kinds(phase[in_order], elapsed[in_order]), np.argsort(np.argsort(examples))[kind.ravel()]
    )


def normal_times(model: Model, periods: int) -> Timeline:
    """The last regime throughout, and no dated scale."""
    phase = np.zeros(periods, int)
    if not model.has_latent_scales:
        return Timeline((phase_at(model),), None, phase)
    return Timeline(
        (phase_at(model),), Kinds(phase, np.full((periods, len(model.scales)), -1)), np.arange(periods)
    )


def by_kind(
    system: LinearSystem, tables: Sequence[ScaleTable | None], kinds: Kinds, shocks: int, lean: bool = False
) -> LinearSystem:
    """With a phase for each kind of period, from the table of each phase and the model's number of shocks."""
    system = system.on_phases(kinds.phase, lean)
    if tables[0] is None:
        return system
    values = xp.stack([table.values for table in tables if table])[kinds.phase]
    (size, decay), elapsed = xp.moveaxis(values, 1, 0), kinds.elapsed
    multiples = 1 + (size - 1) * xp.where(elapsed > 0, decay ** xp.maximum(elapsed, 1.0), 1.0)
    applies = (elapsed >= 0)[:, :, None] & tables[0].members
    product = xp.prod(xp.where(applies, multiples[:, :, None], 1.0), axis=1)
    scales = xp.where(applies.any(axis=1), product, tables[0].usual)
    return system.rescaled(scales[:, :shocks], scales[:, shocks:])
