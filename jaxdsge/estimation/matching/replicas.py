"""Artificial samples with the dates and the length of the data."""

import dataclasses
import functools

import numpy as np

from jaxdsge.analysis.simulations import simulate
from jaxdsge.arrays import Array, tree, vmap, xp
from jaxdsge.errors import ModelError
from jaxdsge.filters import simulation
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model
from jaxdsge.model.filtering import is_of_higher_order
from jaxdsge.system.full_system import system_over, trend_before
from jaxdsge.system.scaling import scaled_timeline

_YEAR = 12  # periods that hold whole quarters and years at any frequency


def dated_features(model: Model) -> list[str]:
    """What makes the model's moments depend on the date."""
    features = {
        "regimes": model.regimes,
        "shocks that start at a date": model.shock_starts,
        "dated scales": model.scales,
        "observation_trends": model.observation_trends,
    }
    return [name for name, has in features.items() if has]


@functools.lru_cache(maxsize=16)
def _without_file(model: Model) -> Model:
    """The values, the start and the known shocks of a file's own simulation are no part of the data."""
    return model.replace(file_options=None, shock_levels={})


@tree.register_static
@dataclasses.dataclass(frozen=True)
class Replicas:
    """Samples of the observables. Those in `columns` must have a distribution to start from."""

    model: Model
    columns: tuple[int, ...]
    start: pd.Period | None
    first_row: int
    periods: int
    burn_in: int  # of a nonlinear solution. A linear one starts from its stationary distribution

    def __post_init__(self) -> None:
        if self.model.constraints and (features := dated_features(self.model)):
            raise ModelError(f"SMM cannot combine a constraint with {features[0]}. Drop one of the two.")

    def __call__(self, vector: Array, keys: Array) -> Array:
        """(key, time, observable), after the presample. A sample that fails is NaN."""
        is_linear = not (self.model.constraints or is_of_higher_order(self.model))

        def one(key: Array) -> Array:
            paths, is_sound = (self._linear if is_linear else self._nonlinear)(vector, key)
            return xp.where(is_sound, paths[self.model.presample :], xp.nan)

        return vmap(one)(keys)

    def _linear(self, vector: Array, key: Array) -> tuple[Array, Array]:
        model, is_random = self.model, self.model.has_latent_scales
        timeline = scaled_timeline(model, self.start, self.periods, self.first_row, each_period=is_random)
        # A wide or diffuse start states ignorance, not a distribution that data come from.
        phases, phase = (
            tuple(each._replace(start="stationary") for each in timeline.phases),
            timeline.by_period,
        )
        system = system_over(model, vector, timeline._replace(phases=phases), key if is_random else None)
        system = system.on_series(np.arange(len(model.observables)))
        drawn, errors = simulation.draw_disturbances(key, system, phase)
        paths = simulation.simulate(system, phase, drawn) + trend_before(system, phase, self.first_row, False)
        return paths + errors, system.on_series(np.array(self.columns)).requiring_a_start().status == 0

    def _nonlinear(self, vector: Array, key: Array) -> tuple[Array, Array]:
        # An undated path begins with a year, and must publish in the same rows as the data.
        model, month = _without_file(self.model), 0 if self.start is None else self.start.ordinal
        is_mixed = any(model.span_of(name) > 1 for name in model.observables)
        skipped = self.burn_in + (month - self.burn_in) % _YEAR * is_mixed
        params, periods = model.from_vector(vector), skipped + self.periods
        found = simulate(key, model, params, periods, series=model.observables)
        return found.observables[skipped:], found.status == 0
