"""What XLA compiles on a CPU, beside the engine, and how its programs are run.

Nothing is imported here, because most of it needs JAX.
"""
