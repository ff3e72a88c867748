"""A solved model in one phase, for checks that run in NumPy."""

from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array, step
from jaxdsge.dynamics.kalman_likelihood import FilterStage
from jaxdsge.engine import library
from jaxdsge.engine.packing import Packing, packed
from jaxdsge.engine.primitive import STATUS, floats
from jaxdsge.inference.density.compiled import CompiledDensity
from jaxdsge.system.coefficients import ByRegime
from jaxdsge.system.full_system import system_from


class PhaseMatrices(NamedTuple):
    """`[series; states] = constant + loading states(-1) + noise`, without scales, trends or constraints."""

    constant: np.ndarray
    loading: np.ndarray
    noise_cov: np.ndarray


def phase_matrices(density: CompiledDensity, vector: np.ndarray, phase: int) -> PhaseMatrices | None:
    """From a first-order density's own stages. None where the model has no solution."""
    stage, (packing, numbers) = density.stages.second, density.first_stage(vector)
    assert isinstance(stage, FilterStage)
    found = (
        _by_engine(stage, packing.unpacked(numbers)) if library.in_use() else _in_jax(stage, packing, numbers)
    )
    *tables, status = map(np.asarray, found)
    return PhaseMatrices(*(table[phase] for table in tables)) if status == 0 else None


def _by_engine(stage: FilterStage, coefficients: ByRegime) -> list[np.ndarray]:
    slack = {regime: own._replace(alternatives=None) for regime, own in coefficients.items()}
    count, states = len(stage.phases), len(stage.states)
    size = states + len(next(iter(slack.values())).error_cov)
    results = floats(count, size), floats(count, size, states), floats(count, size, size), STATUS
    return library.run("system", [*stage.model_arguments(slack, np.array(1.0)), packed(slack)[0]], results)


@step(0, 1)
def _in_jax(stage: FilterStage, packing: Packing, numbers: Array) -> list[Array]:
    system = system_from(stage.layout, packing.unpacked(numbers), stage.phases, stage.wide_start)
    system = system.on_states(stage.states)
    return [system.constant, system.loading, system.noise_cov, system.status]
