"""Prediction pools: mixtures of several models' predictive densities."""

from jaxdsge.pools._collect import collect
from jaxdsge.pools._model import DynamicPool
from jaxdsge.pools._pools import bma, dynamic, equal, static

__all__ = ["DynamicPool", "bma", "collect", "dynamic", "equal", "static"]
