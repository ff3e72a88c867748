"""How a solved model moves, and what data say of it: one interface for every kind of model."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
