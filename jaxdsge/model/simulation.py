"""Moved to `jaxdsge.requests.simulation`."""

from jaxdsge.requests.simulation import *  # noqa: F403
