"""A leading underscore marks a name as private to its file, and nothing else."""

import ast
from pathlib import Path

import jaxdsge

PACKAGE = Path(jaxdsge.__file__).parent
NAMED_TUPLE_MEMBERS = ("_fields", "_make", "_replace", "_asdict")
SOURCES = sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")])


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in NAMED_TUPLE_MEMBERS


def borrowed_names(source):
    """Private names that `source` imports from the package, or takes from what it imports."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [
        n for n in nodes if isinstance(n, ast.ImportFrom) and (n.level or n.module.startswith("jaxdsge"))
    ]
    aliases = [alias for node in imports for alias in node.names]
    imported = {alias.asname or alias.name for alias in aliases}
    attributes = [
        n for n in nodes if isinstance(n, ast.Attribute) and getattr(n.value, "id", None) in imported
    ]
    return list(filter(is_private, [*(alias.name for alias in aliases), *(n.attr for n in attributes)]))


def test_no_module_is_private():
    assert [f for f in SOURCES if any(map(is_private, f.relative_to(PACKAGE).parts))] == []


def test_no_file_uses_another_files_private_names():
    assert borrowed_names("from jaxdsge.a import b, _c\nb._d, e._f, b.__name__") == ["_c", "_d"]
    assert {f: names for f in SOURCES if (names := borrowed_names(f.read_text("utf-8")))} == {}
