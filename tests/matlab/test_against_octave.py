"""Each script's .mat file is the workspace that Octave leaves: `octave --eval "name; save -v7 name.mat"`."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

from jaxdsge.matlab import Cell, Interpreter

SCRIPTS = Path(__file__).parent / "scripts"


def agrees(ours, theirs):
    if theirs.dtype.names:
        fields = theirs.dtype.names
        return tuple(ours) == fields and all(agrees(ours[name], theirs[0, 0][name]) for name in fields)
    if theirs.dtype == object:
        is_alike = isinstance(ours, Cell) and ours.items.shape == theirs.shape
        return is_alike and all(map(agrees, ours.items.flat, theirs.flat))
    if ours.shape != theirs.shape or (ours.dtype.kind == "U") != (theirs.dtype.kind == "U"):
        return False
    if ours.dtype.kind == "U":
        return ours.tolist() == theirs.tolist()
    return np.allclose(ours, theirs, rtol=1e-12, atol=1e-13, equal_nan=True)


@pytest.mark.parametrize("script", ["syntax", "library", "edges"])
def test_a_script_leaves_octaves_workspace(script):
    saved = scipy.io.loadmat(SCRIPTS / f"{script}.mat", chars_as_strings=False)
    expected = {name: value for name, value in saved.items() if not name.startswith("__") and name != "ans"}
    matlab = Interpreter(SCRIPTS)
    matlab.run_file(script)
    assert matlab.variables.keys() - {"ans"} == expected.keys()
    assert {
        name: (matlab[name], value) for name, value in expected.items() if not agrees(matlab[name], value)
    } == {}
