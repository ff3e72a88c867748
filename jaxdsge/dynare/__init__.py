"""Dynare's .mod files, read as ordinary models."""

from jaxdsge.dynare._build import load_mod
from jaxdsge.dynare._macro import parse_defines
from jaxdsge.dynare._mode_file import read_mode_file

__all__ = ["load_mod", "parse_defines", "read_mode_file"]
