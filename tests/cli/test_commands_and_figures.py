"""The subcommands, their files, and what the figures show."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.cli import main
from tests.printed import assert_printed, entry
from tests.small_models import autoregression

MODEL = jd.models.an_schorfheide()
PARAMS = MODEL.default_params()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds a simulated data file."""
    folder = tmp_path_factory.mktemp("results")
    words = ["an_schorfheide", "--out", str(folder), "--periods", "30", "--file", str(folder / "data.csv")]
    with (folder / "printed.txt").open("w") as file, contextlib.redirect_stdout(file):
        assert main(["simulate", *words]) == 0
    return folder


def command(folder, name, *words):
    data = [] if name in ("irf", "moments") else ["--data", str(folder / "data.csv")]
    assert main([name, "an_schorfheide", "--out", str(folder), *data, *words]) == 0
    return folder / "output_data/an_schorfheide" / MODEL.subspec / name


def only(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def test_simulated_file_reads_back(folder):
    data = jd.load_data(folder / "data.csv", MODEL)
    assert data.start == pd.Period("1960Q1")
    assert_allclose(data.values, jd.simulate(0, MODEL, PARAMS, 30, start="1960Q1").observables, rtol=1e-15)
    frame = data.to_pandas()
    summary = {"mean": frame.mean(), "sd": frame.std(ddof=0), "lowest": frame.min(), "highest": frame.max()}
    text = (folder / "printed.txt").read_text()
    assert_printed(text, "Simulation of 1960Q1 to 1967Q2", lambda name, column: summary[column][name])


def check_printed(name, text, saved, output):
    """Every number in the command's tables is that of its saved result."""

    def check(title, array, *last):
        return assert_printed(text, title, lambda row, column: entry(saved, array, column, row, *last))

    if name == "irf":
        assert check("Responses to rm_sh (-1 s.d.)", "observables", "rm_sh")[1] == ["1", "2", "4", "6"]
    elif name == "moments":
        moments = jd.load_result(only(output, "raw/moments*.h5")).sel(lag=1)
        assert_printed(text, "Moments", lambda row, column: entry(moments, column, row))
        shares = saved.observables.sel(horizon=np.inf)
        assert_printed(text, "Per cent of variance at horizon inf", lambda *at: 100 * shares.loc[at])
    elif name == "history":
        check(
            "Smoothed history in reported", "pseudo_observables" if MODEL.pseudo_observables else "variables"
        )
        shocks = saved.standardised_shocks.to_series()
        largest = {
            f"{shock} in {date}": shocks[date, shock] for date, shock in shocks.abs().nlargest(5).index
        }
        assert assert_printed(text, "The largest shocks", lambda row, _: largest[row])[0] == list(largest)
    elif name == "forecast":
        assert check("Forecast", "observables")[0] == list(MODEL.observables)
        assert_printed(text, "Share of the paths", lambda _, date: entry(saved, "floor_binds", date))
    elif name == "decompose":
        parts = saved.observables.sel(observable="obs_cpi").to_pandas().assign(sum=lambda t: t.sum(axis=1))
        rows, dates = assert_printed(text, "Contributions to obs_cpi", lambda part, date: parts[part][date])
        assert rows == list(parts) and (dates[0], dates[-1]) == ("1965Q2", "1967Q2")
    elif name == "counterfactual":
        assert check("History with", "observables")[1][0] == "1963Q1"
        check("Difference", "observables_difference")
    else:
        check("Predictions", "observables")
        assert_printed(text, "Log density", lambda _, date: entry(saved, "log_density", date))
        assert f": {float(saved.log_density.sum()):.3f}\n" in text
    assert f"Wrote {len(list(output.glob('*/*')))} files in {output}\n" in text


@pytest.mark.parametrize(
    ("words", "function", "options"),
    [
        (
            "irf --horizon 6 --shocks rm_sh --size -1",
            "impulse_responses",
            {"horizon": 6, "shocks": "rm_sh", "size": -1.0},
        ),
        ("moments --horizon 2 inf", "variance_decomposition", {"horizon": [2, np.inf]}),
        ("history --units reported --format none", "smooth", {"units": "reported"}),
        (
            "forecast --horizon 4 --condition obs_cpi=,3 --floor 14",
            "forecast",
            {"horizon": 4, "conditions": {"obs_cpi": [None, 3]}, "floor": 14.0},
        ),
        ("decompose --each-shock --last 9", "shock_decomposition", {"groups": False}),
        (
            "counterfactual --off policy --change psi_1=2 --since 1963Q1",
            "counterfactual",
            {"shocks_off": "rm_sh", "changes": {"psi_1": 2.0}, "start": "1963Q1"},
        ),
        ("predict --horizon 2 --series obs_gdp", "predictive_densities", {"horizon": 2, "series": "obs_gdp"}),
    ],
)
def test_command_saves_what_the_function_gives(folder, words, function, options, capsys):
    output = command(folder, *words.split())
    data = [] if words.startswith(("irf", "moments")) else [jd.load_data(folder / "data.csv", MODEL)]
    expected = getattr(jd, function)(MODEL, PARAMS, *data, **options)
    kind = expected.attrs["kind"]
    saved = jd.load_result(only(output, f"raw/{kind}*.h5"))
    assert saved.equals(expected.to_xarray())
    check_printed(words.split()[0], capsys.readouterr().out, saved, output)
    header = list(range(expected.observables.ndim - 1))
    table = pd.read_csv(
        min(output.glob(f"tables/{kind}_observables*"), key=lambda path: len(path.name)),
        header=header,
        index_col=0,
    )
    assert_allclose(table, expected.to_pandas("observables"))
    if not words.startswith(("predict", "history")):
        assert only(output, "figures/*.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forecast an_schorfheide --condition obs_gdp=high", "obs_gdp=high"),
        ("irf an_schorfheide --shocks oil", "shock 'oil'"),
        ("history an_schorfheide --at mode", "needs a saved estimation"),
        ("simulate an_schorfheide --periods 0", "periods must be"),
    ],
)
def test_bad_options_write_nothing(tmp_path, capsys, words, message):
    assert main([*words.split(), "--out", str(tmp_path)]) == 1
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_decomposition_figure_draws_the_distance_from_trend(folder):
    result = jd.shock_decomposition(MODEL, PARAMS, jd.load_data(folder / "data.csv", MODEL), groups=False)
    (axes,) = jd.plot.shock_decomposition(result, "obs_nominalrate").axes
    assert_allclose(axes.lines[0].get_ydata(), result.observables[:, 2, :-1].sum(axis=1))
    assert axes.get_ylabel() == "per cent a year"
    assert axes.xaxis.get_major_formatter()(axes.lines[0].get_xdata()[2]) == "1961"
    with pytest.raises(jd.JaxdsgeError, match="forecast or nowcast, not shock_decomposition"):
        jd.plot.forecast(result)


def test_fan_chart_and_displays_keep_names_as_text():
    title = r"$\nonsense$ <b>"
    model = autoregression(name="<i>", series=[jd.Observable("y", title)])
    result = jd.forecast(model, model.default_params(), np.ones((3, 1)), 4, draws=32, quantiles=[0.1, 0.9])
    figure = jd.plot.forecast(result)
    figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in figure.legends[0].texts] == ["80% band", "history", "mean forecast"]
    heights = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(result.observables_quantiles.max())
    assert "<i>" not in result._repr_html_()
    assert list(result.to_pandas(bands=True)["y"]) == ["mean", "10%", "90%"]


def test_irf_names_a_shock_that_moves_nothing_and_prints_no_table_for_it(tmp_path, capsys):
    (tmp_path / "ar.mod").write_text(
        "var y; varexo idle e; model; y = 0.5*y(-1) + e + idle; end; shocks; var e; stderr 2; end;"
    )
    assert main(["irf", str(tmp_path / "ar.mod"), "--out", str(tmp_path), "--format", "none"]) == 0
    printed = capsys.readouterr().out
    assert "do not respond to idle," in printed and "Responses to idle" not in printed
    assert printed.split("Responses to e ")[1].splitlines()[2].split()[:3] == ["y", "2.000", "1.000"]
