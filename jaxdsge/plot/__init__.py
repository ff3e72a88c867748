"""Matplotlib figures of posteriors and results. Each function returns a `Figure` and shows nothing."""

import importlib
from typing import Any

_EXPORTS = {
    "_estimation": "prior_posterior traces",
    "_results": "impulse_responses history forecast shock_decomposition variance_decomposition",
    "_var": "weight_profile var_responses pool_weights",
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names.split()}

__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdsge.plot' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxdsge.plot.{_HOMES[name]}"), name)
