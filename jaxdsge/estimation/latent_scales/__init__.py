"""Posteriors under Student-t shocks and stochastic volatility, whose scales are drawn too."""
