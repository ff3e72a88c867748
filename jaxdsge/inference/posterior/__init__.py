"""Posterior draws, their diagnostics and their marginal likelihood."""
