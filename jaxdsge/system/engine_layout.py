"""A model's layout and phases, as `engine/native/coefficients.cc` reads them."""

import numpy as np

from jaxdsge.engine.packing import description
from jaxdsge.system.coefficients import ByRegime
from jaxdsge.system.full_system import carried_states
from jaxdsge.system.layout import Layout
from jaxdsge.system.regime_tables import Blocks
from jaxdsge.system.timeline import Phase

_STARTS = "stationary", "wide", "diffuse"


def layout_description(
    layout: Layout, phases: tuple[Phase, ...], needed: np.ndarray, coefficients: ByRegime
) -> np.ndarray:
    """Only the shapes of the `coefficients` are read. The engine numbers their regimes from 0."""
    regimes = sorted(coefficients)
    own = coefficients[regimes[0]]
    series, horizon, _ = own.measurement.ahead.shape
    scales = 0 if own.scales is None else own.scales.members.shape[0]
    timings = (
        (
            regimes.index(phase.regime),
            [index for index, name in enumerate(layout.shocks) if name in phase.shocks_off],
            list(map(regimes.index, phase.foreseen)),
        )
        for phase in phases
    )
    of_constraints = []
    if own.alternatives:
        blocks = Blocks.of(phases)
        of_constraints = own.alternatives.conditions.described(own.alternatives.horizon)
        of_constraints += [
            [regimes.index(chain[0]) for chain in blocks.chains],
            blocks.ends,
            blocks.of_phases,
        ]
    return description(
        *(len(layout.states), len(layout.shocks), series),
        *(layout.lagged, layout.leading, own.measurement.expected, horizon),
        *(own.equations.constant is not None, layout.with_mean, own.slopes is not None, scales, len(regimes)),
        *(_STARTS.index(phases[0].start), carried_states(layout, phases), needed, len(phases)),
        *(part for timing in timings for part in timing),
        *of_constraints,
    )
