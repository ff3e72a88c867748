"""The shipped models. Each is written in the notation that users have."""

from jaxdsge.models.an_schorfheide_2007 import an_schorfheide
from jaxdsge.models.frbny import m990, m1002
from jaxdsge.models.smets_wouters_2007 import smets_wouters

__all__ = ["an_schorfheide", "m990", "m1002", "smets_wouters"]
