"""Array code must not change an array in place: JAX's `+=` makes a new one, but NumPy's does not."""

import ast
from pathlib import Path

import jaxdsge

# These hold dicts, lists, text or counts.
NOT_ARRAYS = {"arrays", "attrs", "axes"}


def is_no_array(node):
    return isinstance(node, ast.List | ast.ListComp | ast.Dict | ast.DictComp | ast.JoinedStr | ast.Tuple)


def updates_in_place(source):
    """The lines of functions that use `xp`, and that have an assignment such as `a += b`."""
    if "xp" not in source:
        return set()
    functions = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    return {
        node.lineno
        for function in functions
        if any(isinstance(name, ast.Name) and name.id == "xp" for name in ast.walk(function))
        for node in ast.walk(function)
        if isinstance(node, ast.AugAssign)
        and ast.unparse(node.target) not in NOT_ARRAYS
        and not is_no_array(node.value)
    }


def test_no_array_is_changed_in_place():
    assert updates_in_place("def f(a):\n    a += xp.ones(2)") == {2}
    sources = Path(jaxdsge.__file__).parent.rglob("*.py")
    assert [(path.name, line) for path in sources for line in updates_in_place(path.read_text("utf-8"))] == []
