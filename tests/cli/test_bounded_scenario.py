"""A scenario under a foreseen floor, from the command line."""

import pandas as pd
from numpy.testing import assert_allclose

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
