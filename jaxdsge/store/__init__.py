"""Where runs are kept, and their versioned HDF5 files."""

from jaxdsge.store.paths import Settings
from jaxdsge.store.results import load_result, save_result
from jaxdsge.store.runs import load_mode, load_posterior

__all__ = ["Settings", "load_mode", "load_posterior", "load_result", "save_result"]
