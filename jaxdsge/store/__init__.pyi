from .paths import Settings
from .results import load_result, save_result
from .runs import load_mode, load_posterior

__all__ = ["Settings", "load_mode", "load_posterior", "load_result", "save_result"]
