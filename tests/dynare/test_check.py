"""`check` says OK only if the file's own commands can run."""

import re

import pytest

import jaxdsge as jd
from jaxdsge.cli import main

WALK = """var y tau; varexo e u; parameters s; s = 1;
model(linear); tau = tau(-1) + {} + u; y = tau + s*e; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y; estimated_params; s, gamma_pdf, 1, 0.2; end;
"""
AR = "var y; varexo e; parameters r; r = 0.5;\nmodel; y = r*y(-1) + e; end;\n"


@pytest.fixture
def check(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("y\n1\n2\n2.5\n4\n")

    def check(text, *options):
        (tmp_path / "m.mod").write_text(text)
        return main(["check", str(tmp_path / "m.mod"), *options]), capsys.readouterr().out

    return check


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WALK.format(0) + "estimation(datafile=d);", "A unit root in tau"),
        (WALK.format(0), "A unit root in tau"),
        (WALK.format(0) + "estimation(datafile=absent, diffuse_filter);", "data cannot be read"),
        (
            AR + "shocks; var e; periods 1:2; values 1; end;\nperfect_foresight_setup(periods=20);\n"
            "perfect_foresight_solver;",
            "line 5: perfect_foresight_solver cannot be run",
        ),
        (AR + "stoch_simul(loglinear);", "their steady state is zero: y"),
        (
            WALK.format(0) + "conditional_forecast_paths; var y; periods 1; values 2; end;\n"
            "conditional_forecast(parameter_set=calibration, controlled_varexo=(e, u));",
            "names 2 shock(s) for 1 variable(s)",
        ),
    ],
)
def test_a_command_that_cannot_run(check, text, cause):
    status, out = check(text)
    assert status == 1 and cause in out and "OK" not in out


def test_the_data_that_the_options_name_are_checked(check, tmp_path):
    text, data = WALK.format(0) + "estimation(datafile=absent, diffuse_filter);", str(tmp_path / "d.csv")
    assert check(text, "--data", data)[0] == 0
    status, out = check(text, "--data", data, "--column", "y=gdp")
    assert status == 1 and "gdp" in out


def test_a_drift_has_a_balanced_growth_path(check):
    status, out = check(WALK.format(0.5) + "estimation(datafile=d, diffuse_filter);")
    assert status == 0 and "OK" in out and "Balanced growth path" in out
    assert re.findall(r"^  (\w+) +\S+ \+ 0.5 t$", out, re.MULTILINE) == ["y", "tau"]


@pytest.mark.filterwarnings("error::jaxdsge.JaxdsgeWarning")
def test_an_estimation_names_the_unit_root_before_anything_else(check, tmp_path, monkeypatch):
    check(WALK.format(0) + "estimation(datafile=d);")
    monkeypatch.setattr("jaxdsge.estimation.mode.search_mode", lambda *_: pytest.fail("It searched."))
    with pytest.raises(jd.ModelError, match="A unit root in tau"):
        jd.estimate(jd.load_mod(tmp_path / "m.mod"), out=tmp_path, mode_only=True, progress=False)
