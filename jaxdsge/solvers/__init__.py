"""Matrices to matrices: gensys, doubling, Lyapunov and Stein equations, and their derivatives."""

from jaxdsge.solvers.doubling import solve_by_doubling
from jaxdsge.solvers.perturbation import Perturbation
from jaxdsge.solvers.qz import Solution, gensys
from jaxdsge.solvers.stein import solve_lyapunov, solve_stein
from jaxdsge.solvers.structural import Structural

__all__ = [
    "Perturbation",
    "Solution",
    "Structural",
    "gensys",
    "solve_by_doubling",
    "solve_lyapunov",
    "solve_stein",
]
