"""Data in: files, frames and FRED to the observables of a model."""

from jaxdsge.data.build import build_data
from jaxdsge.data.defaults import default_data, default_file
from jaxdsge.data.load import load_data, write_data
from jaxdsge.data.population import population_growth
from jaxdsge.data.units import check_units

__all__ = [
    "build_data",
    "check_units",
    "default_data",
    "default_file",
    "load_data",
    "population_growth",
    "write_data",
]
