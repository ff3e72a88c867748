"""Which functions take text. To the others it is refused, lest an option pass for character codes."""

from collections.abc import Sequence

from jaxdsge.matlab.errors import UnsupportedError
from jaxdsge.matlab.values import Quoted, Value, chars, is_text, usable

_MAKE_TEXT = frozenset("sprintf strcat strrep strtrim deblank lower upper fullfile".split())
_OF_TEXT = _MAKE_TEXT | frozenset(
    """
    cellstr char contains endsWith num2str startsWith str2double strcmp strcmpi strfind strjoin strmatch
    strncmp strsplit strvcat addpath assert assignin clear clearvars error eval evalin exist feval fileparts
    genpath matlab_ver_less_than mfilename rng run str2func str2num user_has_matlab_license csvread dlmread
    importdata load readmatrix save xlsread csolve dynare_solve fsolve fzero optimoptions optimset struct
    cellfun arrayfun deal
    """.split()
)
# These take options or names after their first argument.
_WITH_WORDS = frozenset(
    """
    sum prod mean median any all nansum nanmean nanmedian std var nanstd nanvar max min norm detrend sort find
    isa isfield getfield setfield rmfield cell2struct
    """.split()
)
_OF_CHARACTERS = frozenset("horzcat vertcat cat isequal ismember".split())


def prepared(name: str, arguments: Sequence[Value]) -> list[Value]:
    """The arguments, with text in double quotes as characters where MATLAB and Octave agree on that."""
    for position, argument in enumerate(() if name in _OF_TEXT else arguments):
        if position and name in _WITH_WORDS and isinstance(argument, Quoted):
            continue
        if isinstance(usable(argument), Quoted) and name != "ismember":
            raise UnsupportedError(Quoted.AMBIGUOUS)
        if position and is_text(argument) and name not in _WITH_WORDS | _OF_CHARACTERS:
            raise UnsupportedError(f"jaxdsge's {name} takes no option in words.")
    return [chars(argument.text) if isinstance(argument, Quoted) else argument for argument in arguments]


def keeps_quotes(name: str, arguments: Sequence[Value]) -> bool:
    """Whether MATLAB's result is a string and not characters."""
    deciding = arguments if name in ("strcat", "fullfile") else arguments[:1]
    return name in _MAKE_TEXT and any(isinstance(argument, Quoted) for argument in deciding)
