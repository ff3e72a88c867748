"""Dynare's .mod files, read as ordinary models."""

from jaxdsge.dynare.build import load_mod
from jaxdsge.dynare.macro import parse_defines
from jaxdsge.dynare.mode_file import read_mode_file

__all__ = ["load_mod", "parse_defines", "read_mode_file"]
