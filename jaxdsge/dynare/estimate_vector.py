"""Dynare's MATLAB functions for the vector of estimated parameters, `xparam1`."""

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare.reader import Estimated, ModFile
from jaxdsge.matlab import MatlabError, UnsupportedError

# The fields of a result in oo_, in the order of the vector.
_GROUPS = ("shocks_std", "measurement_errors_std", "shocks_corr", "measurement_errors_corr", "parameters")


def group_of(file: ModFile, line: Estimated) -> str:
    of = "shocks" if file.kinds[line.names[0]] == "varexo" else "measurement_errors"
    return {"parameter": "parameters", "stderr": f"{of}_std", "corr": f"{of}_corr"}[line.kind]


def _in_order(file: ModFile) -> list[Estimated]:
    lines = (line for line in file.estimated if line.block == "estimated_params")
    return sorted(lines, key=lambda line: _GROUPS.index(group_of(file, line)))


def get_posterior_parameters(file: ModFile, results: matlab.Value, kind: matlab.Value) -> np.ndarray:
    """`results` is oo_."""
    found = results.get(f"posterior_{matlab.to_text(kind)}") if isinstance(results, dict) else None
    try:
        values = [found[group_of(file, line)]["_".join(line.names)] for line in _in_order(file)]  # type: ignore[index,call-overload]
    except (KeyError, TypeError):
        raise UnsupportedError("It needs the results of the estimation.") from None
    return np.array([[matlab.to_number(value)] for value in values])


def set_all_parameters(file: ModFile, vector: matlab.Value, model: matlab.Value) -> matlab.Value:
    """`model` is M_, of which this gives a changed copy."""
    lines, values = _in_order(file), matlab.numeric(vector).ravel()
    if len(values) != len(lines) or not (
        isinstance(model, dict) and {"params", "Sigma_e", "H"} <= set(model)
    ):
        raise MatlabError(f"set_all_parameters takes {len(lines)} values, estim_params_ and M_.")
    given, changed = list(zip(lines, values, strict=True)), type(model)(model)
    changed["params"] = parameters = matlab.numeric(model["params"]).copy()
    for line, value in (pair for pair in given if pair[0].kind == "parameter"):
        parameters[file.names("parameters").index(line.names[0])] = value
    for field, names in (("Sigma_e", file.names("varexo")), ("H", file.observed)):
        if own := [(line, value) for line, value in given if set(line.names) <= set(names)]:
            changed[field] = _covariance(file, matlab.numeric(model[field]), names, own)
    return changed


def _covariance(
    file: ModFile, old: np.ndarray, names: list[str], given: list[tuple[Estimated, float]]
) -> np.ndarray:
    """What the file has calibrated stays: a correlation as a correlation, a covariance as a covariance."""
    new = old.copy()
    correlations = {
        pair: value.number
        for pair, (kind, value) in file.calibration.comovements.items()
        if kind == "correlation" and set(pair) <= set(names)
    }
    for line, value in given:
        if line.kind == "stderr":
            new[(names.index(line.names[0]),) * 2] = value**2
        else:
            correlations[tuple(sorted(line.names))] = value
    for pair, correlation in correlations.items():
        i, j = map(names.index, pair)
        new[i, j] = new[j, i] = correlation * np.sqrt(new[i, i] * new[j, j])
    return np.where(np.isclose(new, old, rtol=1e-14, atol=0), old, new)
