"""Solve and estimate DSGE models in JAX.

Importing this package turns on JAX's 64-bit floats for the whole process. Names
load on first use, so that the command line starts, and can choose its devices, before JAX does.
"""

import os
import sys

import lazy_loader

from jaxdsge.compiler.settings import configure_xla
from jaxdsge.lazy_jax import when_jax_loads

__version__ = "0.2.0"

if os.environ.setdefault("JAX_ENABLE_X64", "1").lower() in ("1", "true") and "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)

when_jax_loads(configure_xla)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
