"""Dynare's heteroskedastic_shocks."""

import pytest

import jaxdsge as jd


@pytest.fixture
def changed(files, load):
    def changed(old, new):
        text, data = (files / "heteroskedastic.mod").read_text(), "heteroskedastic_data.csv"
        assert old in text
        model = load(text.replace(old, new), beside={data: (files / data).read_text()})
        return jd.log_posterior(model, model.default_params(), jd.data.default_data(model))

    return changed


def test_the_log_posterior_is_dynares(files):
    with pytest.warns(jd.JaxdsgeWarning, match="e is not scaled in period 4"):
        model = jd.load_mod(files / "heteroskedastic.mod")
    value = jd.log_posterior(model, model.default_params(), jd.data.default_data(model))
    assert value == pytest.approx(-500.12402360610645, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("values 4;", "values -4;", "value of w in period 25 is -4"),
        ("periods 25:26", "periods 125:126", "scale of w from row 125 to 126 lies outside the sample"),
        ("periods 25:26", "periods 0:2", "rows of the data file"),
        ("values 4;", "values 4 5;", r"1 period\(s\) but 2 values"),
        ("var w;", "var y;", "shock"),
        ("var w; periods 25:26", "var e; periods 12:13", "a value and a scale in period 12"),
    ],
)
def test_refusals(changed, old, new, message):
    with pytest.raises(jd.JaxdsgeError, match=message):
        changed(old, new)
