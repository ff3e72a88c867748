from .check import check_model
from .entry import estimate
from .run import Run

__all__ = ["Run", "check_model", "estimate"]
