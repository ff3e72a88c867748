"""Describe the public interface of whichever jaxdsge is imported.

At a release, run `python tests/interface/snapshot.py > tests/interface/release_<version>.json`.
"""

import argparse
import enum
import functools
import importlib
import inspect
import json
import pkgutil
import re
import typing
from unittest import mock

import jaxdsge
from jaxdsge import cli


def exported_paths():
    packages = [m.name for m in pkgutil.iter_modules(jaxdsge.__path__, "jaxdsge.") if m.ispkg]
    for path in ["jaxdsge", "jaxdsge.priors", "jaxdsge.transforms", *packages]:
        yield from (f"{path}.{name}" for name in getattr(resolve(path), "__all__", ()))


def resolve(path):
    try:
        return importlib.import_module(path)
    except ModuleNotFoundError:
        parent, _, name = path.rpartition(".")
        return getattr(resolve(parent), name)


def exported(path):
    """As `from parent import name` finds it: an attribute hides a module of the same name."""
    parent, _, name = path.rpartition(".")
    return getattr(resolve(parent), name)


def describe(path, seen):
    """The arguments of `path`, and the members of the class that it is or returns, unless that is `seen`."""
    thing = exported(path)
    found, classes = {path: arguments(thing)}, []
    if inspect.isclass(thing):
        classes = [(path, thing)]
    elif found[path] is not None:
        classes = [(f"{path}()", cls) for cls in own_classes(inspect.signature(thing).return_annotation)]
    for label, cls in classes:
        if cls not in seen:
            found |= members(label, cls)
        seen.add(cls)
    return found


def own_classes(annotation):
    is_own = inspect.isclass(annotation) and annotation.__module__.startswith("jaxdsge")
    if is_own and annotation.__name__ != "Expression":  # which users only do arithmetic with
        yield annotation
    for part in typing.get_args(annotation):
        yield from own_classes(part)


def members(path, cls):
    found = {}
    for base in reversed([base for base in cls.__mro__ if base.__module__.startswith("jaxdsge")]):
        for name in {*inspect.get_annotations(base), *vars(base)}:
            if not name.startswith("_") or name in ("__call__", "__getitem__", "__iter__", "__len__"):
                member = inspect.getattr_static(cls, name, None)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                found[f"{path}.{name}"] = arguments(getattr(cls, name)) if is_method else None
    if issubclass(cls, enum.Enum):
        found |= {f"{path}.{member.name}": repr(member.value) for member in cls}
    if issubclass(cls, tuple):
        found[f"{path} unpacks as"] = " ".join(cls._fields)
    return found


def arguments(thing):
    """[name, kind, default] of each argument; the default is None if there is none."""
    is_plain_class = inspect.isclass(thing) and not issubclass(thing, BaseException | enum.Enum)
    if not (is_plain_class or inspect.isfunction(inspect.unwrap(thing)) or inspect.ismethod(thing)):
        return None
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else re.sub(" at 0x[0-9a-f]+", "", repr(p.default)),
        ]
        for p in inspect.signature(thing).parameters.values()
    ]


class _Built(Exception):
    pass


def _hand_over(parser, *_):
    raise _Built(parser)


@functools.cache
def flags(command):
    """Each flag of a command, and each positional argument by its place."""
    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_known_args", _hand_over):
            cli.main([command])
    except _Built as built:
        parser = built.args[0]._subparsers._group_actions[0].choices[command]
    positional = [action for action in parser._actions if not action.option_strings]
    named = {flag: action for action in parser._actions for flag in action.option_strings}
    return {
        name: {
            "takes": action.nargs,
            "default": repr(action.default),
            "required": action.required,
            "choices": action.choices and sorted(map(str, action.choices)),
        }
        for name, action in ({f"argument {i}": a for i, a in enumerate(positional, 1)} | named).items()
    }


def _one_entry_a_line(entries):
    return "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items())) + "\n}"


if __name__ == "__main__":
    paths = sorted(exported_paths(), key=lambda p: (not inspect.isclass(exported(p)), p.count("."), p))
    seen = set()
    names = {name: value for path in paths for name, value in describe(path, seen).items()}
    commands = {f"{command} {flag}": v for command in cli.COMMANDS for flag, v in flags(command).items()}
    print(f'{{"paths": {json.dumps(paths)},')
    print(f'"names": {_one_entry_a_line(names)},\n"flags": {_one_entry_a_line(commands)}}}')
