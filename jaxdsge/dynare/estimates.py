"""What the lines after an `estimation` make of its results, which are not known when a file is read.

Those lines are run twice, with different numbers standing in for the estimates. A value that is its own
stand-in both times is still the estimate, one that is the same both times is a constant, and any other is not
known.
"""

import math

from jaxdsge import matlab
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.estimate_vector import group_of
from jaxdsge.dynare.estimated import parameter_name
from jaxdsge.dynare.reader import Estimated, ModFile
from jaxdsge.dynare.workspace import Workspace

STAND_INS = (0.0123, 0.9321)
_UNKNOWN = "It needs the results of the estimation."
_RESULTS = ("posterior_mode", "posterior_mean", "posterior_median", "mle_mode")


def _lines(file: ModFile) -> list[Estimated]:
    return [line for line in file.estimated if line.block == "estimated_params"]


def _stand_in(first: float, place: int) -> float:
    return first + 0.05 / (2 + place)


def set_estimates(workspace: Workspace, at: int, first: float | None) -> None:
    """To stand-ins near `first`, or with None to unknown values."""
    file, results = workspace.file, {}  # type: ignore[var-annotated]
    for place, line in enumerate(_lines(file)):
        value = Value(math.nan, at, problem=_UNKNOWN) if first is None else Value(_stand_in(first, place), at)
        if line.kind == "parameter":
            workspace.set_parameter(line.names[0], value)
        elif line.kind == "stderr":
            file.calibration.sds[line.names[0]] = value
        else:
            file.calibration.comovements[tuple(sorted(line.names))] = ("correlation", value)
        results.setdefault(group_of(file, line), {})["_".join(line.names)] = value.number
    if first is not None:
        workspace.structs.export()
        held = workspace.matlab.globals
        assert isinstance(held["oo_"], dict)
        held["oo_"] = matlab.PartialStruct(
            {**held["oo_"], **dict.fromkeys(_RESULTS, matlab.from_python(results))}
        )


def settle(file: ModFile, again: ModFile) -> None:
    """Leave `file` with only what both runs agree on. They had the first and the second of `STAND_INS`."""
    for place, line in enumerate(_lines(file)):
        runs = zip((file, again), STAND_INS, strict=True)
        if all(math.isclose(_number(run, line), _stand_in(first, place)) for run, first in runs):
            file.still_estimated.add(parameter_name(line.kind, line.names))
    ours, theirs = file.calibration, again.calibration
    for values, others in ((ours.values, theirs.values), (ours.sds, theirs.sds)):
        values.update({name: _agreed(value, others.get(name)) for name, value in values.items()})
    for pair, (kind, value) in ours.comovements.items():
        ours.comovements[pair] = kind, _agreed(value, theirs.comovements.get(pair, ("", None))[1])
    file.problems += again.problems


def _number(file: ModFile, line: Estimated) -> float:
    calibration, name = file.calibration, line.names[0]
    if line.kind == "corr":
        scale = math.prod(map(calibration.sd, line.names))
        return calibration.covariance(*line.names) / scale if scale else math.nan
    return calibration.sd(name) if line.kind == "stderr" else calibration.values[name].number


def _agreed(value: Value, other: Value | None) -> Value:
    agrees = value.problem or (other is not None and other.number == value.number)
    return value if agrees else value._replace(number=math.nan, problem=_UNKNOWN)
