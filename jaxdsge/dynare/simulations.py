"""What a file's `stoch_simul` asks for, and how the values in force at it differ from the estimation's."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from jaxdsge.dynare import extents, settings
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.estimated import calibrated_values
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.errors import ModelError
from jaxdsge.model import Model
from jaxdsge.requests.file_options import Simulation

# The arguments of `Model` for the shocks of a file, given which of their sizes are estimated.
Covariances = Callable[[ModFile, Collection[str]], Mapping[str, Any]]


def simulations(
    file: ModFile, others: Sequence[ModFile], model: Model, is_linear: bool, covariances: Covariances
) -> tuple[Simulation, ...]:
    """`others` has the file as it stands at the commands that do not give the model."""
    estimation = Simulation(
        model.order, is_relative=file.is_set("relative_irf"), extent=extents.simulation_extent(file)
    )
    if not others:
        return (_asked(file, is_linear) if file.simulated else estimation,)
    found = []
    for other in others:
        simulation = dataclasses.replace(_asked(other, is_linear), for_estimates=other.estimates)
        try:
            simulation = dataclasses.replace(simulation, **_changes(file, other, model, covariances))
        except ModelError as error:
            simulation = dataclasses.replace(simulation, problem=f"Its values are not known.\n{error}")
        changed = [name for name, *_ in simulation.parameters]
        changed += [f"stderr {name}" for name, _ in simulation.shock_sds]
        if simulation.correlations:
            changed.append("correlations")
        if changed and other.simulated:
            text = f"responses, moments and simulations take this command's {', '.join(changed)}"
            file.notes.append(Note(other.simulated.at, f"{text}, not the estimation's", True))
        found.append(simulation)
    return tuple(found) if found[-1].for_estimates else (*found, estimation)


def _asked(file: ModFile, is_linear: bool) -> Simulation:
    assert file.simulated is not None
    at, order, is_relative, is_pruned, extent = file.simulated
    problem = f"It asks for order {order}, and 3 is the most." if order > 3 and not is_linear else None
    return Simulation(
        order,
        file.source.where(at),
        is_linear,
        is_relative,
        problem=problem,
        extent=extent,
        # With `periods`, Dynare's moments are those of a simulation, which has the higher terms.
        has_first_order_variances=order == 2 and not (is_pruned or extent.periods),
    )


def calibration(file: ModFile, others: Sequence[ModFile], model: Model) -> dict[str, float]:
    """The estimated parameters' values where the file first solves the model, unless they are the starts."""
    first = next((other for other in others if not other.estimates), None if file.estimates else file)
    try:
        values = calibrated_values(first, file.estimated) if first else {}
    except ModelError:  # that command is then refused
        return {}
    return {p.name: values[p.name] for p in model.free_parameters if values.get(p.name, p.value) != p.value}


def _changes(file: ModFile, other: ModFile, model: Model, covariances: Covariances) -> dict[str, Any]:
    filters = settings.cycle_filters(other)
    if not other.estimates:
        calibrated_values(other, file.estimated)  # they must be known
    for problem in other.problems:
        if problem not in file.problems:
            raise ModelError(problem)
    values, zero = other.calibration.values, Value(0.0, 0)
    for name in (*file.names("varexo"), *file.names("varexo_det")):
        if (level := values.get(name, zero)).number != file.calibration.values.get(name, zero).number:
            raise file.source.error(level.at, f"{name} has another steady state than in the estimation.")
    free = {parameter.name for parameter in model.free_parameters}
    estimated = free & other.still_estimated if other.estimates else free
    parameters = []
    for parameter in model.parameters:
        if parameter.name in values and parameter.name not in estimated:
            number = other.calibration.number(values[parameter.name], f"The parameter {parameter.name}")
            if number != parameter.value or not parameter.fixed:
                parameters.append((parameter.name, parameter.value if parameter.fixed else None, number))
    other.estimated = file.estimated
    sizes = covariances(other, estimated)
    correlations = dict.fromkeys(model.correlations, 0.0) | sizes["correlations"]
    return {
        "parameters": tuple(parameters),
        "shock_sds": _differing(sizes["shocks"], covariances(file, free)["shocks"]),
        "correlations": _differing(correlations, model.correlations),
        "in_logs": None if other.solved_in_logs == file.solved_in_logs else other.solved_in_logs,
        "filters": None if filters == settings.cycle_filters(file) else filters,
    }


def _differing(new: Mapping[Any, Any], old: Mapping[Any, Any]) -> tuple[tuple[Any, Any], ...]:
    def plain(value: Any) -> Any:
        return value.args if isinstance(value, functools.partial) else value

    return tuple(
        (key, value) for key, value in new.items() if key not in old or plain(value) != plain(old[key])
    )
