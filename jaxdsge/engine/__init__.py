"""The native engine for the CPU: the C++ in `native/`, its bindings, and the tape of a model's own code.

`library` calls a routine directly, on NumPy arrays. `primitive` makes the same routine an operation of JAX,
which lowers to the engine on a CPU and to plain JAX elsewhere.
"""
