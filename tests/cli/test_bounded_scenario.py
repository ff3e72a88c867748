"""A scenario under a foreseen floor, from the command line."""

import pandas as pd
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.cli import main

TEXT = """var y pie rs; varexo e_y e_rs;
model(linear);
  y = 0.7*y(-1) + 0.1*y(+1) - 0.1*(rs - pie(+1) - 1) + e_y;
  pie = 0.5*pie(+1) + 0.05*y;
  rs = 1 + 1.5*pie + 0.5*y + e_rs;
end;
shocks; var e_y; stderr 0.4; var e_rs; stderr 0.2; end;
varobs y rs;"""


def test_a_scenario_shows_and_saves_its_spells(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.mod").write_text(TEXT)
    floor = "--floor 0 --policy rs e_rs --foreseen"
    words = f"scenario small.mod --from-steady-state --condition y=-4,-4 --using e_y {floor} --format none"
    assert main(words.split()) == 0
    assert "lower_bound" in capsys.readouterr().out

    def table(name):
        return pd.read_csv(next(tmp_path.rglob(f"forecast_{name}_fl*.csv")), index_col=0)

    assert_allclose(table("observables")[["y", "rs"]][:2], [[-4, 0], [-4, 0]], atol=1e-9)
    assert table("duration")["lower_bound"].iloc[0] > 1


def test_a_file_is_estimated_with_a_lower_bound_on_the_rate_that_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.mod").write_text(TEXT + "estimated_params; stderr e_y, gamma_pdf, 0.5, 0.2; end;")
    bounded = jd.load_mod("small.mod").with_lower_bound(jd.PolicyRate("rs", "e_rs", 0.5))
    data = jd.simulate(0, bounded, bounded.default_params(), 30, start="2000Q1").to_data()
    assert (data.values[:, 1] < 0.5 + 1e-9).any()
    data.to_pandas().to_csv("data.csv")
    words = "estimate small.mod --data data.csv --lower-bound 0.5 --mode-only --starts 1".split()
    assert main(words) == 1 and "--policy-rate" in capsys.readouterr().err
    assert main([*words, "--policy-rate", "rs", "e_rs"]) == 0
    run = jd.Run.open("save")
    assert_allclose(*(jd.log_likelihood(model, run.mode.params, data) for model in (run.model, bounded)))

    assert main("policy save --hold 0.75 --periods 2 --format none".split()) == 0
    table = pd.read_csv(next(tmp_path.rglob("forecast_observables_bound=*.csv")), index_col=0)
    assert_allclose(table["rs"][:2], 0.75)
