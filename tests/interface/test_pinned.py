"""A program written against a release keeps working: its names, arguments and flags may only be added to."""

import json
from pathlib import Path

import pytest

from tests.interface import snapshot

RELEASES = pytest.mark.parametrize(
    "file", sorted(Path(__file__).parent.glob("release_*.json")), ids=lambda f: f.stem
)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
BY_KEYWORD = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
# Defaults that were changed on purpose. The search is wider, since one start often gave a wrong mode, and
# progress is shown to a person who is watching. The old values can still be given.
NEW_DEFAULTS = (
    "the default of starts was 1 and is None",
    "the default of progress was False and is None",
    "the default of subspec was 'ss2' and is 'ss3'",  # Model 990 as its authors have corrected it
    "the default of exact was False and is True",  # a condition is met
    # None leaves these to a .mod file, and means what it did for any other model.
    "the default of size was 1.0 and is None",
    "the default of standardised was True and is None",
    "the default of orthogonal was False and is None",
)


def broken_calls(old, new):
    """Why a call that fits the arguments `old` might not fit `new`, or might mean something else."""
    now = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [k for _, k, _ in (new[place : place + 1] if kind in POSITIONAL else new)]:
                yield f"*{name} is gone or has moved"
        elif name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and (now[name][0] not in POSITIONAL or list(now).index(name) != place):
            yield f"{name} has moved"
        elif kind in BY_KEYWORD and now[name][0] not in BY_KEYWORD:
            yield f"{name} is no longer a keyword"
        elif default not in (None, now[name][1]):
            yield f"the default of {name} was {default} and is {now[name][1]}"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][1] is None and not now[name][0].startswith("VAR"):
            yield f"{name} is new and has no default"


@RELEASES
def test_names_and_arguments(file):
    release = json.loads(file.read_text())
    now = {name: value for path in release["paths"] for name, value in snapshot.describe(path, set()).items()}
    broken = []
    for name, old in release["names"].items():
        if name not in now:
            broken.append(f"{name} is gone")
        elif isinstance(old, list) and isinstance(now[name], list):
            broken += [f"{name}: {why}" for why in broken_calls(old, now[name]) if why not in NEW_DEFAULTS]
        elif old != now[name]:
            broken.append(f"{name} was {old} and is {now[name]}")
    assert not broken, "\n".join(broken)


@RELEASES
def test_flags(file):
    release = json.loads(file.read_text())["flags"]
    commands = {name.split()[0] for name in release}
    now = {f"{command} {flag}": v for command in commands for flag, v in snapshot.flags(command).items()}
    broken = [f"{name} is gone" for name in release.keys() - now.keys()]
    for name, new in now.items():
        old = release.get(name, {**new, "required": False})
        same_values = old["takes"] == new["takes"] or (old["takes"], new["takes"]) == (None, "?")
        same_default = old["required"] or old["default"] == new["default"] or name.endswith(" --starts")
        same_choices = not new["choices"] or set(old["choices"] or ["anything"]) <= set(new["choices"])
        if not (same_values and same_default and same_choices) or new["required"] > old["required"]:
            broken.append(f"{name} was {release.get(name)} and is {new}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("new", "why"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, /, b=1, *, c=2: 0, ["a is no longer a keyword"]),
        (lambda a, b=5, *, c=2: 0, ["the default of b was 1 and is 5"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and has no default"]),
    ],
)
def test_the_comparison_allows_only_additions(new, why):
    old = snapshot.arguments(lambda a, b=1, *, c=2: 0)
    assert list(broken_calls(old, snapshot.arguments(new))) == why
