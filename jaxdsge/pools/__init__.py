"""Prediction pools: mixtures of several models' predictive densities."""

from jaxdsge.pools.collection import collect
from jaxdsge.pools.comparison import compare
from jaxdsge.pools.model import DynamicPool
from jaxdsge.pools.weights import bma, dynamic, equal, static

__all__ = ["DynamicPool", "bma", "collect", "compare", "dynamic", "equal", "static"]
