"""Matrices to matrices: gensys, doubling, Lyapunov and Stein equations, and their derivatives."""

from jaxdsge.solvers.doubling import solve_by_doubling
from jaxdsge.solvers.qz import Solution, gensys
from jaxdsge.solvers.stein import solve_lyapunov, solve_stein
from jaxdsge.solvers.structural import Structural

__all__ = ["Solution", "Structural", "gensys", "solve_by_doubling", "solve_lyapunov", "solve_stein"]
