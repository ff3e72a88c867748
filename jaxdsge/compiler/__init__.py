"""What works round XLA: its settings, and small operations joined into single CPU kernels.

Nothing is imported here, because `settings` must run before JAX is loaded.
"""
