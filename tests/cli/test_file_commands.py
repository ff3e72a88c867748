"""With no options, a command does what the .mod file's own command says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

MODEL = """var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e; end;
shocks; var e = 1; end;
varobs y;
"""
SMOOTHER = "calib_smoother(datafile='y.csv');"
ESTIMATION = "estimated_params; rho, 0.25, beta_pdf, 0.75, 0.1; end; estimation(datafile='y.csv');"
HISTVAL = "histval; y(0) = 8; end; stoch_simul(order=1);"
PATHS = "conditional_forecast_paths; var y; periods 2; values 4; end;"


def conditional(parameter_set):
    return PATHS + f"conditional_forecast(parameter_set={parameter_set}, controlled_varexo=(e), periods=3);"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text("y\n1\n0\n2\n")

    def status(name, text, *options):
        (tmp_path / "ar.mod").write_text(MODEL + text)
        return main([name, "ar.mod", "--format", "none", *options])

    return status


def saved(folder):
    (path,) = folder.glob("save/**/raw/*.h5")
    return jd.load_result(path)["variables"].values


@pytest.mark.parametrize(
    ("name", "text", "options", "path"),
    [
        ("forecast", SMOOTHER + HISTVAL + "forecast(periods=3);", [], [4, 2, 1]),
        ("forecast", SMOOTHER + HISTVAL + "forecast(periods=3);", ["--data", "y.csv"], [1, 0.5, 0.25]),
        ("forecast", SMOOTHER + HISTVAL, ["--horizon", "3"], [1, 0.5, 0.25]),
        ("scenario", SMOOTHER + HISTVAL + conditional("calibration"), [], [4, 4, 2]),
        ("scenario", HISTVAL + ESTIMATION + conditional("prior_mean"), [], [1.5, 4, 3]),
    ],
    ids=["histval", "named data", "histval of a simulation", "conditions", "prior means"],
)
def test_start_conditions_and_parameters(command, tmp_path, name, text, options, path):
    assert command(name, text, *options) == 0
    assert_allclose(saved(tmp_path)[:, 0], path, atol=1e-10)


def test_decomposition_at_the_prior_means(command, tmp_path):
    assert command("decompose", ESTIMATION + "shock_decomposition(parameter_set=prior_mean) y;") == 0
    # The smoothed y(0) is rho y(1), and its effect dies out at the rate rho.
    assert_allclose(saved(tmp_path)[:, 0, 1], 0.75 ** np.arange(2, 5), atol=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [(ESTIMATION + conditional("prior_mode"), "parameter_set=prior_mode"), (SMOOTHER, "Give --condition")],
)
def test_scenario_that_the_file_does_not_supply(command, capsys, text, message):
    assert command("scenario", text) == 1
    assert message in capsys.readouterr().err
