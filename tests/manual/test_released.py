"""The programs in each release's manual still run, unless the changelog says what to change.

What today's manual shows unchanged is run by the other tests here, and is not run again.
"""

import ast
import doctest
import importlib
import inspect
import shlex
import shutil

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge import cli
from notebooks.run import ROOT, run_page
from tests.manual.released import RELEASES, blocks_of, known_flags, pages_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")

# By release: a piece of code, what a user must write in its place, and the changelog's line that says so.
BREAKS: dict[str, list[tuple[str, str, str]]] = {
    "0.1.0": [
        (
            'start="2000Q1", progress=False)',
            'start="2000Q1", floor=False, progress=False)',
            "A track record holds the floor that the model declares",
        )
    ]
}

EACH_RELEASE = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
PAGES = sorted(RELEASES.glob("*/*.md"))


def upgraded(path):
    text = path.read_text(encoding="utf-8")
    for old, new, _ in BREAKS.get(path.parent.name, ()):
        text = text.replace(old, new)
    return text


def blocks_today(page, kind):
    today = pages_of(ROOT).get(page.stem)
    return blocks_of(today.read_text(encoding="utf-8"), kind) if today else []


def files_of(page):
    return {file.name: file.read_bytes() for file in page.with_suffix("").glob("*")}


def left_to_run(page, today, has_same_files=True):
    """The page's program, up to the last block that `today` lacks."""
    blocks = blocks_of(upgraded(page), "python")
    while blocks and has_same_files and blocks[-1] in today:
        blocks.pop()
    return blocks


def changed_programs():
    for page in PAGES:
        has_same_files = files_of(page) == files_of(ROOT / "docs" / page.name)
        if blocks := left_to_run(page, blocks_today(page, "python"), has_same_files):
            yield pytest.param(page, blocks, id=f"{page.parent.name}-{page.stem}")


@pytest.mark.slow
@pytest.mark.parametrize(("page", "blocks"), list(changed_programs()))
def test_programs_run(page, blocks, tmp_path):
    if page.with_suffix("").is_dir():
        shutil.copytree(page.with_suffix(""), tmp_path, dirs_exist_ok=True)
    (program := tmp_path / page.name).write_text("".join(f"```python\n{b}```\n" for b in blocks), "utf-8")
    run_page(program, tmp_path)
    plt.close("all")


@pytest.mark.slow
@EACH_RELEASE
def test_docstring_examples_print_what_they_showed(release, tmp_path, monkeypatch):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    page, report = release / "api.md", []
    today = blocks_today(page, "pycon")
    for number, block in enumerate(blocks_of(upgraded(page), "pycon")):
        if block not in today:
            (folder := tmp_path / str(number)).mkdir()
            monkeypatch.chdir(folder)
            names = {"jd": jd, "np": np, "jax": jax}
            runner.run(
                doctest.DocTestParser().get_doctest(block, names, "example", None, 0), out=report.append
            )
            plt.close("all")
    assert not runner.failures, "".join(report)


def resolved(path):
    """As `from owner import name` finds it. A field that only instances have is None."""
    owner, _, name = path.rpartition(".")
    if not owner:
        return jd
    owner = resolved(owner)
    if inspect.isclass(owner) and any(name in inspect.get_annotations(base) for base in owner.__mro__):
        return getattr(owner, name, None)
    if path.startswith("jaxdsge.") and inspect.ismodule(owner) and not hasattr(owner, name):
        return importlib.import_module(path)
    return getattr(owner, name)


def check_signature(function, shown):
    """Every call that the `shown` signature allows puts each value where it went then."""
    arguments = ast.parse(f"def f{shown}: pass").body[0].args
    now = inspect.signature(function)
    now = now.replace(parameters=[each for each in now.parameters.values() if each.name != "self"])
    in_order = [each.arg for each in (*arguments.posonlyargs, *arguments.args)]
    by_name = {each.arg: None for each in arguments.kwonlyargs}
    assert list(now.bind_partial(*in_order).arguments.items()) == [(name, name) for name in in_order]
    now.bind(*arguments.posonlyargs, **{each.arg: None for each in arguments.args}, **by_name)
    required = in_order[: len(in_order) - len(arguments.defaults)]
    now.bind(
        *required,
        **{name: None for name, default in zip(by_name, arguments.kw_defaults, strict=True) if not default},
    )
    kinds = {each.kind for each in now.parameters.values()}
    assert not arguments.vararg or inspect.Parameter.VAR_POSITIONAL in kinds
    assert not arguments.kwarg or inspect.Parameter.VAR_KEYWORD in kinds


@EACH_RELEASE
def test_names_resolve_and_take_the_same_arguments(release):
    broken = []
    for line in upgraded(release / "names.txt").splitlines():
        path, bracket, arguments = line.partition("(")
        try:
            thing = resolved(path)
            if bracket:
                check_signature(thing, bracket + arguments)
        except (AttributeError, ImportError, TypeError, AssertionError) as error:
            broken.append(f"{line}: {error}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b=1: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, /, b=1, *, c=2: 0,
        lambda a, b, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ],
)
def test_a_signature_may_only_be_added_to(function):
    check_signature(lambda a, b=1, d=3, *, c=2, e=4: 0, "(a, b=1, *, c=2)")
    with pytest.raises((TypeError, AssertionError)):
        check_signature(function, "(a, b=1, *, c=2)")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(upgraded(page), "python no-run")], ids=lambda page: page.stem
)
def test_calls_bind_in_code_that_cannot_run_here(page):
    names, calls = {"jd": jd}, []
    for block in blocks_of(upgraded(page), "python no-run"):
        for node in ast.walk(ast.parse(block)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                exec(ast.unparse(node), names)
            elif isinstance(node, ast.Call):
                calls.append(node)
    ours = [call for call in calls if ast.unparse(call.func).partition(".")[0] in names]
    assert ours
    for call in ours:
        if "(" not in (path := ast.unparse(call.func)):  # not a method of a result
            inspect.signature(eval(path, names)).bind(*call.args, **{k.arg: None for k in call.keywords})


@EACH_RELEASE
def test_commands_parse(release):
    for line in upgraded(release / "commands.txt").splitlines():
        assert callable(cli.parse(shlex.split(line)[1:])._run), line


@EACH_RELEASE
def test_some_command_takes_each_flag(release):
    assert sorted(set(upgraded(release / "flags.txt").split()) - known_flags()) == []


@EACH_RELEASE
def test_each_break_is_real_and_in_the_changelog(release):
    shown = "".join(file.read_text(encoding="utf-8") for file in release.glob("*.*"))
    for old, _, line in BREAKS.get(release.name, ()):
        assert old in shown and line in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_only_what_todays_manual_lacks_is_run(tmp_path):
    (page := tmp_path / "page.md").write_text("".join(f"```python\n{name}\n```\n" for name in "abc"))
    assert left_to_run(page, ["a\n", "b\n", "new\n", "c\n"]) == []
    assert left_to_run(page, ["a\n", "c\n"]) == ["a\n", "b\n"]
    assert len(left_to_run(page, ["a\n", "b\n", "c\n"], has_same_files=False)) == 3
