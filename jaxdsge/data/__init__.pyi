from .build import build_data
from .defaults import default_data, default_file
from .load import load_data, write_data
from .population import population_growth
from .units import check_units

__all__ = [
    "build_data",
    "check_units",
    "default_data",
    "default_file",
    "load_data",
    "population_growth",
    "write_data",
]
