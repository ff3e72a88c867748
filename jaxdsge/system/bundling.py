"""Fewer states for the filter: lagged variables that only ever appear together are carried as their sums.

In `u = rho u(-1) - eta e(-1) + e` the past matters only through `rho u - eta e`, so one state serves for two.
"""

import dataclasses
import functools

import numpy as np

from jaxdsge.model import Model
from jaxdsge.model.expression import Term
from jaxdsge.model.filtering import is_inverted_linearly
from jaxdsge.system.incidence import matched_rows
from jaxdsge.system.layout import Layout, full_layout, in_equation, minimal_layout


@functools.lru_cache(maxsize=256)
def likelihood_layout(model: Model, series: tuple[str, ...]) -> Layout:
    # Every state has a say in a diffuse likelihood's constant, or in a regime; and every shock is a partner.
    if model.diffuse_start or model.constraints or is_inverted_linearly(model):
        return full_layout(model)
    layout = minimal_layout(model, series)
    # A sum's weights would change with the regime, a wide start is per variable, and levels have units.
    if model.regimes or model.wide_start is not None or not model.is_linear or not layout.filtered:
        return layout
    terms = [Term("variable", layout.states[i], -1) for i in layout.filtered]
    rows = [set(map(in_equation, model._outline.equations[name])) for name in layout.equations]
    rows += [{term} for term in layout.auxiliary.values()]
    appears = np.array([[term in row for term in terms] for row in rows])
    appears[:, appears[len(layout.equations) :].any(axis=0)] = False
    bundled = _crowded_columns(appears)
    bundles = {
        name: tuple(term for term, here in zip(terms, row & bundled, strict=True) if here)
        for name, row in zip(layout.equations, appears, strict=False)
        if np.any(row & bundled)
    }
    gone = {i for i, here in zip(layout.filtered, bundled, strict=True) if here}
    sums = tuple(range(len(layout.states), len(layout.states) + len(bundles)))
    return dataclasses.replace(
        layout,
        states=(
            *layout.states,
            *(" + ".join(term.name for term in b) + f" in {n}" for n, b in bundles.items()),
        ),
        lagged=(*(i for i in layout.lagged if i not in gone), *sums),
        filtered=(*(i for i in layout.filtered if i not in gone), *sums),
        bundles=bundles,
    )


def _crowded_columns(appears: np.ndarray) -> np.ndarray:
    """The columns that outnumber the rows which hold them (Dulmage and Mendelsohn's wide block)."""
    row_of = matched_rows(appears)
    crowded = (row_of < 0) & appears.any(axis=0)
    while True:
        more = crowded | np.isin(row_of, np.flatnonzero(appears[:, crowded].any(axis=1)))
        if np.array_equal(more, crowded):
            return crowded
        crowded = more
