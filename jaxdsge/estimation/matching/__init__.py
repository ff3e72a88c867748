"""Estimates that match moments or impulse responses."""
