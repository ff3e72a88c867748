"""A whole estimation: the mode, the draws, and their files."""

from jaxdsge.workflow.entry import estimate

__all__ = ["estimate"]
