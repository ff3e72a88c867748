"""What XLA compiles on a CPU, beside the engine: programs that are kept, and the steps of calculations.

Nothing is imported here, because `settings` must run before JAX is loaded.
"""
