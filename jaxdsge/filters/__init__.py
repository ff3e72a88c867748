"""State spaces and arrays to likelihoods, filtered states and smoothed states."""

from jaxdsge.filters.kalman import Filtered, kalman_filter
from jaxdsge.filters.state_space import StateSpace

__all__ = ["Filtered", "StateSpace", "kalman_filter"]
