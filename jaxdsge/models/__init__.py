"""The shipped models. Each is written in the notation that users have."""

from jaxdsge.models._an_schorfheide import an_schorfheide
from jaxdsge.models._frbny import m990, m1002
from jaxdsge.models._smets_wouters import smets_wouters

__all__ = ["an_schorfheide", "m990", "m1002", "smets_wouters"]
