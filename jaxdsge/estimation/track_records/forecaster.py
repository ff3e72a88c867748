"""One model's forecasts from the end of one window of data after another."""

import dataclasses
from typing import Any

import numpy as np

from jaxdsge.analysis.floors import floor_fault
from jaxdsge.arrays import Array, on_numpy, random, step, tree, vmap, xp
from jaxdsge.checks import require_few_failures
from jaxdsge.dynamics import explain
from jaxdsge.dynamics.filtered import Simulation
from jaxdsge.dynamics.floors import Floor
from jaxdsge.dynamics.kinds import dynamics_of, kind_of
from jaxdsge.dynamics.predictive import (
    Failures,
    Predictive,
    Targets,
    numbers_to_predict,
    paths_for_each,
    predicted,
)
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import DataError, ModelError
from jaxdsge.inference.parallel.threads import in_threads
from jaxdsge.model import Data, Model, PolicyRate

_PATHS = 1024  # from each origin. What they miss averages out over the origins
_CHUNK_CELLS = 2**22  # for all the draws that are computed at once


@dataclasses.dataclass
class Forecaster:
    """It keeps count of its simulated paths, and of those that failed."""

    model: Model
    rate: PolicyRate | None
    names: tuple[str, ...]
    horizon: int
    paths: int | None
    key: int
    _counts: list[int] = dataclasses.field(default_factory=list)  # of the paths from each origin
    _failures: list[tuple[int, int, Any]] = dataclasses.field(default_factory=list)  # count, status, origin

    def __post_init__(self) -> None:
        paths_for_each(1, self.paths)  # a wrong number is refused before anything is estimated

    @property
    def is_simulated(self) -> bool:
        return self.rate is not None or self.model.has_latent_scales or not kind_of(self.model).effects_add_up

    @property
    def attrs(self) -> dict[str, Any]:
        found = {
            "floor": self.rate and float(self.rate.floor),
            "simulated_paths": self._counts[0] if self.is_simulated else None,
            "failed_paths": sum(count for count, *_ in self._failures) or None,
        }
        return {name: value for name, value in found.items() if value is not None}

    def after(self, known: Data, vectors: np.ndarray) -> Predictive:
        """Mixed over these `vectors` of parameters. Its targets are the periods of the horizon."""
        model, count = self.model, paths_for_each(len(vectors), self.paths, _PATHS)
        # On JAX, windows of one length share a compiled program.
        room = 0 if on_numpy() or known._room is None else known._room[0] - len(known)
        sample = Sample.of(model, known, room + self.horizon, each_period=False, as_known=True)
        if unread := [name for name in self.names if name not in sample.series]:
            raise DataError(
                f"{model.name} has no data on {unread[0]} to forecast it from. Leave it out of series."
            )
        columns = np.array([sample.series.index(name) for name in self.names])
        targets = Targets.of(sample.timeline.by_period, np.array([len(known)]), columns, np.eye(self.horizon))
        floor = Floor.of(model, self.rate, np.ones(self.horizon, bool))
        needs_all_states = self.rate is not None and self.rate.observable not in sample.series

        def ahead(vector: Array, number: Array) -> tuple[Predictive, Failures, Array]:
            dynamics = dynamics_of(sample, vector)
            assert dynamics.observations is not None
            y, _, states = dynamics.observations
            states = np.arange(dynamics.system.sizes[1]) if needs_all_states else states
            y = (np if isinstance(y, np.ndarray) else xp).pad(y, ((0, room), (0, 0)), constant_values=np.nan)
            dynamics = dynamics.replace(observations=dynamics.observations._replace(y=y, states=states))
            key = random.fold_in(random.fold_in(random.key(self.key), known.first_row), number)
            return _ahead(dynamics, targets, Simulation.of(model, vector, key, count), floor)

        size = max(1, _CHUNK_CELLS // numbers_to_predict(sample, targets, count if self.is_simulated else 0))
        if len(vectors) == 1:
            chunks = [tree.map(lambda x: np.asarray(x)[None], ahead(vectors[0], xp.array(0)))]
        else:
            members = np.split(np.arange(len(vectors)), range(size, len(vectors), size))
            chunks = list(in_threads(lambda some: vmap(ahead)(vectors[some], some), members))
        found, failures, statuses = tree.map(lambda *each: np.concatenate(each), *chunks)
        if statuses.any():
            reason = explain(model, model.from_vector(vectors[np.argmax(statuses != 0)]), known)
            raise ModelError(f"{model.name} has no forecast from {known.dates[-1]}. {reason}")
        self._counts.append(count * len(vectors))
        if failed := round(failures.share.sum() * count):
            self._failures.append((failed, int(failures.status.max()), known.dates[-1]))
        mixed = tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found._replace(limits=None))
        return mixed._replace(limits=None if found.limits is None else shared_limits(found.limits))

    def require_few_failures(self) -> None:
        def why() -> str:
            _, status, origin = max(self._failures)
            where = f"the periods after {origin}"
            words = kind_of(self.model).failure(self.model, status, where)
            return words or floor_fault(self.rate, status, where) or f"They are not finite in {where}."

        failed = sum(count for count, *_ in self._failures)
        require_few_failures(failed, sum(self._counts), f"paths of {self.model.name}", why)


def shared_limits(limits: np.ndarray) -> Any:
    """From several along a first axis, those that count an outcome as at a bound if any of them does."""
    return np.array([limits[:, 0].max(axis=0), limits[:, 1].min(axis=0)]) if len(limits) else None


@step()
def _ahead(
    dynamics: Dynamics, targets: Targets, simulation: Simulation, floor: Floor | None
) -> tuple[Predictive, Failures, Array]:
    """From the one origin; and the status."""
    filtered = dynamics.filter(targets.origins, simulation)
    found, failures = predicted(dynamics, filtered, targets, simulation, lambda x, _: x, None, floor)
    found, failures = tree.map(lambda x: x[0], (found, failures))
    return found, failures, filtered.status
