"""The New York Fed's Models 990 and 1002, which share their blocks."""

from jaxdsge.models.frbny.models import m990, m1002

__all__ = ["m990", "m1002"]
