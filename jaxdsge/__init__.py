"""Solve and estimate DSGE models in JAX.

Importing this package turns on JAX's 64-bit floats for the whole process. Names load on first use, so
that the command line starts, and can choose its devices, before JAX does.
"""

import importlib
import os
import sys
from typing import Any

from jaxdsge._compiler import avoid_lapack_deadlock

__version__ = "0.1.0"

if os.environ.setdefault("JAX_ENABLE_X64", "1").lower() in ("1", "true") and "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)

avoid_lapack_deadlock()

_NAMESPACES = ("models", "priors", "transforms", "data", "var", "pools", "plot")
_EXPORTS = {
    "errors": "JaxdsgeError ModelError DataError JaxdsgeWarning",
    "_status": "Status",
    "spec": "Model Parameter Observable Reporting PolicyRate Canonical Data "
    "ahead average_ahead exp log sqrt apply steady find_root",
    "solvers": "gensys Solution",
    "filters": "StateSpace kalman_filter",
    "system": "solve steady_state state_space state_names canonical_form roots "
    "log_likelihood log_prior log_posterior explain",
    "inference": "Mode Posterior Sampling use_cpu_cores",
    "estimation": "find_mode sample log_density compare_models sample_prior prior_predictive "
    "determinate_share check_identification",
    "analysis": "Result impulse_responses moments variance_decomposition simulate smooth forecast "
    "shock_decomposition counterfactual predictive_densities",
    "data": "load_data build_data check_units",
    "dynare": "load_mod",
    "store": "Settings load_mode load_posterior load_result",
    "report": "moment_table write_report",
    "workflow": "estimate",
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names.split()}

__all__ = [*_HOMES, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name in ("priors", "transforms"):
        value = importlib.import_module(f"jaxdsge.spec.{name}")
    elif name in _NAMESPACES:
        value = importlib.import_module(f"jaxdsge.{name}")
    elif name in _HOMES:
        value = getattr(importlib.import_module(f"jaxdsge.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module 'jaxdsge' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
