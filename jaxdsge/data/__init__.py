"""Data in: files, frames and FRED to the observables of a model."""

from jaxdsge.data._build import build_data
from jaxdsge.data._defaults import default_data, default_file
from jaxdsge.data._load import load_data, write_data
from jaxdsge.data._population import population_growth
from jaxdsge.data._units import check_units

__all__ = [
    "build_data",
    "check_units",
    "default_data",
    "default_file",
    "load_data",
    "population_growth",
    "write_data",
]
