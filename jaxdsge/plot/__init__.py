"""Matplotlib figures of posteriors and results. Each function returns a `Figure` and shows nothing."""

import lazy_loader

# Matplotlib and xarray are slow to import, so each loads with the first figure that needs it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
