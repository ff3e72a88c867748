"""Help, and printed tables of results that are made up, so that nothing is compiled."""

import io
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxdsge.cli import COMMANDS, main, parse
from jaxdsge.cli.common import run_from
from jaxdsge.cli.excerpt import MOST_LINES, Excerpt, main_parts
from jaxdsge.cli.printing import show, show_files
from tests.printed import assert_printed, entry, printed_cells


def said(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words)
    return stop.value.code, "".join(capsys.readouterr())


def test_help_lists_each_command_once_under_a_heading(capsys):
    status, text = said(["--help"], capsys)
    assert status == 0 and re.findall(r"^  ([a-z]+)  ", text, re.MULTILINE) == list(COMMANDS)
    assert "\nforecast:\n  forecast " in text and said([], capsys) == (2, text)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_a_command_s_help_parse(name, capsys):
    examples = re.findall(r"^  jaxdsge (.*)", said([name, "--help"], capsys)[1], re.MULTILINE)
    assert examples
    for example in examples:
        assert parse(shlex.split(example))._run.__module__ == f"jaxdsge.cli.{name}"


def test_the_commands_in_the_manual_parse():
    page = (Path(__file__).parents[2] / "docs/cli.md").read_text("utf-8")
    lines = re.findall(r"^(?:\$ )?jaxdsge ([a-z].*)", page, re.MULTILINE)
    assert len(lines) > 3 and all(parse(shlex.split(line, comments=True))._run for line in lines)


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("estimat m.mod", "Did you mean estimate?"),
        ("irf save --shock e", "mean --shocks?"),
        ("m.mod", "jaxdsge estimate m.mod"),
        ("estimate m.mod --mh_nblocks=2", "mean --chains?"),
    ],
)
def test_a_slip_gets_a_short_answer(words, hint, capsys):
    status, text = said(words.split(), capsys)
    assert status == 2 and hint in text and len(text.splitlines()) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("irf save", "no saved estimation at save: run `jaxdsge estimate` first"),
        ("irf m", "ending too: m.mod"),
        ("estimate folder", "is a folder"),
        ("report m.mod", "m.mod is a model"),
        ("forecast ar.py --floor", "--policy OBSERVABLE SHOCK"),
        ("decompose save --last 0", "at least 1"),
    ],
)
def test_a_mistake_gets_its_remedy(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").touch()
    (tmp_path / "ar.py").write_text("from tests.small_models import autoregression as model")
    (tmp_path / "folder").mkdir()
    assert main(words.split()) == 1 and message in capsys.readouterr().err


def test_a_model_in_place_of_its_estimation_is_pointed_out(tmp_path, capsys):
    folder = tmp_path / "output_data/an_schorfheide/ss0"
    (folder / "estimate").mkdir(parents=True)
    run_from(parse(["irf", "an_schorfheide", "--out", str(tmp_path)]))
    assert f"declared values of an_schorfheide. For its estimates, name {folder}" in capsys.readouterr().err


def test_a_name_outside_the_code_page_is_printed(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    monkeypatch.setattr("jaxdsge.cli.check.run", lambda args: print(args.model))
    assert main(["check", "é_π.mod"]) == 0
    assert stream.buffer.getvalue().strip() == b"\xe9_\\u03c0.mod"


@pytest.fixture(scope="module")
def large():
    """Responses of 30 observables, whose sizes span six powers of ten, to 25 shocks."""
    values = np.random.default_rng(0).normal(size=(40, 30, 25)) * np.logspace(2, -4, 30)[:, None]
    axes = ("horizon", "observable", "shock")
    arrays = {
        "observables": (axes, values),
        "observables_quantiles": (("quantile", *axes), [values - abs(values), values, values + abs(values)]),
        "variables": (("horizon", "variable", "shock"), values[:, :2] + 1),
    }
    labels = {"observable": [f"y{i}" for i in range(30)], "shock": [f"e{i}" for i in range(25)]}
    labels |= {"horizon": pd.RangeIndex(1, 41), "variable": ["y0", "k"], "quantile": [0.05, 0.5, 0.95]}
    return xr.Dataset(arrays, labels)


def test_a_large_result_is_cut_and_says_so(large, capsys):
    excerpt = Excerpt(large)
    excerpt.show_each(excerpt.ahead(excerpt.series()), "To {}", "shock")
    excerpt.show_notes()
    text = capsys.readouterr().out
    rows, columns = assert_printed(
        text, "To e1: mean [5%, 95%]", lambda name, period: entry(large, "observables", period, name, "e1")
    )
    assert len(rows) == 10 and columns == ["1", "2", "4", "12", "40"] and text.count("\n") < MOST_LINES
    assert "2 variables, 20 observables, 35 periods, 23 shocks" in text


def test_named_series_all_appear_with_their_digits(large, capsys):
    excerpt = Excerpt(large.drop_vars("observables_quantiles"), named=["all"])
    show("Title", excerpt.ahead(excerpt.series())[..., 0])
    cells = printed_cells(capsys.readouterr().out, "Title")
    assert len(cells) == 31 * 5
    for name in ("y0", "y29"):  # the first is also a variable's name
        shown = [float(cells[name, str(period)][0]) for period in (1, 2, 4, 12, 40)]
        exact = large.observables.sel(observable=name, shock="e0", horizon=[1, 2, 4, 12, 40])
        np.testing.assert_allclose(shown, exact, atol=0.05 * float(abs(exact).max()))


def test_the_smaller_parts_are_added_up(large):
    whole = Excerpt(large).series()
    parts = main_parts(whole)
    assert parts.shock.values[-1] == "18 others" and parts[1:, ..., -1].isnull().all()
    np.testing.assert_allclose(parts[0].sum("shock"), whole[0].sum("shock"), atol=1e-10)
    sizes = abs(whole[0]).sum(["series", "horizon"]).to_series()
    assert set(parts.shock.values[:-1]) == set(sizes.nlargest(7).index)


def test_periods_without_dates_are_called_periods(large, capsys):
    show("Title", Excerpt(large.rename(horizon="time")).series()[:, :1, :2, 0])
    assert list(printed_cells(capsys.readouterr().out, "Title")) == [("y0", "period 1"), ("y0", "period 2")]


def test_many_files_are_counted(capsys):
    show_files([*(Path(f"out/figures/{i}.pdf") for i in range(9)), Path("out/raw/a.h5")])
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines[:2] == ["Wrote 10 files in out", str(Path("raw/a.h5"))]
    assert lines[5:] == ["and 6 more in figures"]
