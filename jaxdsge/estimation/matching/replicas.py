"""Artificial samples with the dates and the length of the data."""

import dataclasses

import numpy as np

from jaxdsge.arrays import Array, tree, vmap, xp
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.sample import Sample
from jaxdsge.filters.linear_system import Indices, LinearSystem
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.system.full_system import trend_before
from jaxdsge.system.scaling import scaled_timeline


def dated_features(model: Model) -> list[str]:
    """What makes the model's moments depend on the date."""
    features = {
        "regimes": model.regimes,
        "shocks that start at a date": model.shock_starts,
        "dated scales": model.scales,
        "observation_trends": model.observation_trends,
    }
    return [name for name, has in features.items() if has]


@tree.register_static
@dataclasses.dataclass(frozen=True)
class Replicas:
    """Samples of the observables. Those in `columns` must have a distribution to start from."""

    model: Model
    columns: tuple[int, ...]
    start: pd.Period | None
    first_row: int
    periods: int
    burn_in: int

    def __call__(self, vector: Array, keys: Array) -> Array:
        """(key, time, observable), after the presample. A sample that fails is NaN."""
        model = self.model
        # Where effects add up, the states are drawn from their stationary distribution at once.
        skipped = 0 if kind_of(model).effects_add_up else self.burn_in
        sample, rows = self._after(skipped), np.arange(len(model.observables))

        def one(key: Array) -> Array:
            dynamics = dynamics_of(sample, vector, key if model.has_latent_scales else None)
            drawn, errors = dynamics.draw(key, len(rows))
            paths, system = dynamics.simulate(rows, drawn), dynamics.system.on_series(rows)
            earlier = self._earlier_trend(system, dynamics.phase, skipped)
            has_start = system.on_series(np.array(self.columns)).requiring_a_start().status == 0
            series = (paths.series + earlier + errors)[skipped + model.presample :]
            return xp.where(has_start & (paths.status == 0), series, xp.nan)

        return vmap(one)(keys)

    def _earlier_trend(self, system: LinearSystem, phase: Indices, skipped: int) -> Array:
        """What puts the trends where the likelihood has them: at the data's first slope since row 0."""
        first = system.on_phases(phase[skipped : skipped + 1])
        before = system.trend(phase)[skipped] - first.trend(np.zeros(1, int))[0]
        return trend_before(first, phase, self.first_row, False) - before

    def _after(self, skipped: int) -> Sample:
        """The periods of the data, and so many before them."""
        model, start = self.model, None if self.start is None else self.start - skipped
        about = model, start, skipped + self.periods, self.first_row - skipped
        timeline = scaled_timeline(*about, each_period=model.has_latent_scales)
        # A wide or diffuse start states ignorance, not a distribution that data come from.
        phases = tuple(each._replace(start="stationary") for each in timeline.phases)
        return Sample(model, timeline._replace(phases=phases), start)
