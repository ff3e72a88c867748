"""An interpreter of the subset of MATLAB that Dynare projects use; docs/matlab.md states the subset.

    matlab = Interpreter(folder, {"set_param_value": my_function})
    matlab["beta"] = 0.99                         # numbers, tracers, arrays, strings, lists, dicts
    matlab.declare_global("M_")
    matlab["M_"] = PartialStruct(params=[0.99], param_names=["beta"])
    matlab.run("r = 1/beta - 1;", locate)         # locate(offset, message) words errors; it is optional
    to_number(matlab.evaluate("mean([r, 0])"))    # or to_text, to_texts, to_python, truth
    matlab.run_file("calibration")                # a script
    ys, check = matlab.call("f", 1.0, outputs=2)  # a function

It reads only the folder that it is given, writes nothing and starts no process. Every failure is a
`MatlabError`: an `UnsupportedError` if the code is outside the subset or past a limit. A caller that goes
on after one learns from `effects.effects_of` what the code could have changed, and can make that unknown.
"""

from jaxdsge.matlab.arithmetic import truth
from jaxdsge.matlab.errors import Code, MatlabError, UnsupportedError
from jaxdsge.matlab.folder import Folder, in_any_case
from jaxdsge.matlab.interpreter import Interpreter
from jaxdsge.matlab.mat_files import is_mat, read_mat
from jaxdsge.matlab.values import (
    Cell,
    Handle,
    PartialStruct,
    Quoted,
    Unknown,
    Value,
    char_rows,
    from_python,
    numeric,
    to_number,
    to_python,
    to_text,
    to_texts,
)

__all__ = [
    "Cell",
    "Code",
    "Folder",
    "Handle",
    "Interpreter",
    "MatlabError",
    "PartialStruct",
    "Quoted",
    "Unknown",
    "UnsupportedError",
    "Value",
    "char_rows",
    "from_python",
    "in_any_case",
    "is_mat",
    "numeric",
    "read_mat",
    "to_number",
    "to_python",
    "to_text",
    "to_texts",
    "truth",
]
