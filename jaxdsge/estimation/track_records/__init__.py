"""Forecasts from past origins, each from its own estimate, and their scores."""
