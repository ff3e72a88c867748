"""A whole estimation: the mode, the draws, and their files."""

from jaxdsge.workflow._estimate import estimate

__all__ = ["estimate"]
