"""The few series, dates and shocks of a result that a command prints.

A table here is a DataArray with text labels. Its first axis holds the mean, and the ends of any bands.
"""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxdsge.analysis.series import KINDS
from jaxdsge.cli.printing import UNDATED, height, show
from jaxdsge.labelled import warning_lines

MOST_SERIES, MOST_PARTS, MOST_DATES, MOST_LINES = 10, 8, 5, 66


class Excerpt:
    """Cuts tables out of a result, and remembers what they leave out. Series that were `named` all stay."""

    def __init__(self, dataset: xr.Dataset, named: Sequence[str] | None = None) -> None:
        self.dataset, self.named = dataset, named
        self._left_out: dict[str, int] = {}
        self._has_variables = False

    @property
    def units(self) -> str:
        return f"in {self.dataset.attrs['units']} units"

    def array(self, name: str) -> xr.DataArray:
        """That array, with its widest band if it has one."""
        mean = self.dataset[name]
        layers = {"mean": mean.values}
        if (bands := self.dataset.get(f"{name}_quantiles")) is not None:
            levels = bands["quantile"].values
            layers |= {f"{100 * levels[i]:g}%": bands.values[i] for i in (levels.argmin(), levels.argmax())}
        labels = [(dim, list(map(str, self.dataset.indexes[dim]))) for dim in mean.dims]
        return xr.DataArray(np.array(list(layers.values()), float), [("statistic", list(layers)), *labels])

    def series(self, suffix: str = "", kinds: Sequence[str] = KINDS) -> xr.DataArray:
        """(statistic, series, time, ...): the named series, or else some of the first kind that has any."""
        present = [kind for kind in kinds if kind in self.dataset and self.dataset[kind].size]
        shown = present if self.named else present[:1]
        for kind in present[len(shown) :]:
            self._left_out[kind[:-1].replace("_", "-")] = self.dataset[kind].shape[1]
        arrays = [self.array(kind + suffix).rename({kind[:-1]: "series"}) for kind in shown]
        # An observable may have the name of a variable.
        table = xr.concat(arrays, "series").drop_duplicates("series").transpose("statistic", "series", ...)
        others = sum(self.dataset[kind].shape[1] for kind in shown if kind != "variables")
        self._has_variables |= table.sizes["series"] > others
        return self.first(table, shown[0][:-1].replace("_", "-"))

    def first(self, table: xr.DataArray, what: str = "series") -> xr.DataArray:
        """The first rows, or all if the user named them."""
        return table if self.named else self._keep(table, 1, range(min(table.shape[1], MOST_SERIES)), what)

    def ahead(self, table: xr.DataArray) -> xr.DataArray:
        """A few columns, closer together at first, as suits responses and forecasts."""
        count = table.shape[2]
        steps = [1, 2, 4, 12] if count > 20 else [1, 2, 4, 8] if count > MOST_DATES else [1, 2, 3, 4]
        return self._keep(
            table, 2, [step - 1 for step in (*(s for s in steps if s < count), count)], "period"
        )

    def spread(self, table: xr.DataArray, first: int = 0, also: int | None = None) -> xr.DataArray:
        """A few columns, evenly spaced from `first` to the last, and `also` that one."""
        even = np.linspace(first, table.shape[2] - 1, MOST_DATES - (also is not None)).round().astype(int)
        return self._keep(table, 2, sorted({*even.tolist(), *([] if also is None else [also])}), "period")

    def _keep(self, table: xr.DataArray, axis: int, positions: Sequence[int], what: str) -> xr.DataArray:
        self._left_out[what] = table.shape[axis] - len(positions)
        return table.isel({table.dims[axis]: list(positions)})

    def show_each(self, tables: xr.DataArray, title: str, what: str, *, named: bool = False) -> None:
        """A table for each label of the last axis, which fills the title's {}; as many as fit, or all."""
        labels = tables[tables.dims[-1]].values.tolist()
        shown = labels if named else labels[: max(1, MOST_LINES // height(tables[..., 0]))]
        for position, label in enumerate(shown):
            show(title.replace("{}", label), tables[..., position], same_units=what == "series")
        self._left_out[what] = len(labels) - len(shown)

    def show_parts(self, tables: xr.DataArray, title: str) -> None:
        """A table for each series of (statistic, series, time, part)."""
        statistic, series, time, part = tables.dims
        self.show_each(
            tables.transpose(statistic, part, time, series), title, "series", named=bool(self.named)
        )

    def show_notes(self, options: str = "--series") -> None:
        """Say what the tables leave out, and which `options` choose."""
        counts = dict(self._left_out)
        for kind in ("observable", "pseudo-observable", "variable"):
            if counts.get("series") and kind in counts:
                counts["series"] += counts.pop(kind)
        parts = [
            f"{count} {what}{'s' * (count > 1 and what != 'series')}"
            for what, count in counts.items()
            if count
        ]
        units = self.dataset["variable_units"].values.tolist() if self._has_variables else []
        notes = ["Variables are deviations from the steady state."] * any(
            "deviation" in each for each in units
        )
        notes += ["The model's log-linearised variables are logs of levels."] * ("log level" in units)
        if parts:
            notes.append(f"Not shown, but in the files: {', '.join(parts)}.")
        if options and any(count for what, count in counts.items() if what != "period"):
            notes.append(f"Choose with {options}.")
        notes += warning_lines(self.dataset)
        if notes:
            print(textwrap.fill(" ".join(notes), 100, break_on_hyphens=False), end="\n\n")


def table_of(columns: Mapping[str, ArrayLike], rows: Sequence[str]) -> xr.DataArray:
    """Plain columns as a table without bands."""
    values = np.column_stack(list(columns.values()))[None]
    return xr.DataArray(values, [("statistic", ["mean"]), ("row", list(rows)), ("column", list(columns))])


def largest_cells(table: xr.DataArray, count: int, heading: str) -> xr.DataArray:
    """The entries of (statistic, time, name) that lie furthest from zero, as one column."""
    statistics, dates, names = (table[dim].values.tolist() for dim in table.dims)
    values = table.values.reshape(len(statistics), -1)
    order = [i for i in np.argsort(-np.abs(values[0]), kind="stable")[:count] if not np.isnan(values[0, i])]
    when = "in period" if table.dims[1] in UNDATED else "in"
    rows = [f"{names[i % len(names)]} {when} {dates[i // len(names)]}" for i in order]
    return xr.DataArray(
        values[:, order, None], [("statistic", statistics), ("row", rows), ("column", [heading])]
    )


def main_parts(table: xr.DataArray) -> xr.DataArray:
    """The largest parts along the last axis, and the sum of the others, which has no band."""
    dim, count = table.dims[-1], table.shape[-1]
    if count <= MOST_PARTS:
        return table
    sizes = np.nansum(np.abs(table.values[0]).reshape(-1, count), axis=0)
    order = np.argsort(-sizes, kind="stable")
    kept, others = np.sort(order[: MOST_PARTS - 1]), order[MOST_PARTS - 1 :]
    return xr.concat([table[..., kept], sum_of(table[..., others], f"{len(others)} others")], dim)


def sum_of(table: xr.DataArray, label: str) -> xr.DataArray:
    """Over the last axis. Quantiles do not add up, so only the mean is known."""
    dim = str(table.dims[-1])
    total = table.sum(dim, skipna=False).where(table["statistic"] == "mean")
    return total.expand_dims({dim: [label]}, -1)
