"""The comparison of the data with the model's prior."""

import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.data import default_data

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def model():
    """Two autoregressions: a rate of about 1 per cent a quarter, and a gap around zero."""
    return jd.Model(
        variables="a b",
        shocks={"u": 0.4, "v": 0.4},
        parameters=[jd.Parameter("mean", 1.0, prior=jd.priors.Normal(1, 0.2))],
        equations=lambda p, x, e: {"a": x.a - 0.6 * x.a(-1) - e.u, "b": x.b - 0.6 * x.b(-1) - e.v},
        measurement=lambda p, x, e: {"rate": p.mean + x.a, "gap": x.b},
    )


def sample():
    return np.random.default_rng(1).normal([1, 0], 0.5, (400, 2))


def test_the_models_ranges_are_the_closed_form_ones(model):
    rate = jd.check_units(model, sample()).loc["rate"]
    reach = 1.2816 * np.sqrt(0.2**2 + 1 / 400)
    assert [rate.model_mean_low, rate.model_mean_high] == pytest.approx([1 - reach, 1 + reach], abs=0.04)
    assert 0.44 < rate.model_sd_low < 0.5 < rate.model_sd_high < 0.56
    assert rate["mean"] == pytest.approx(sample()[:, 0].mean())


@pytest.mark.parametrize(
    ("scale", "shift", "message"),
    [
        ([100, 1], 0, "rate has mean .* in per cent where"),
        ([1, 0.01], 0, "gap has mean .* fractions where"),
        ([4, 1], 0, "rate .* at an annual rate where"),
        ([0.25, 1], 0, "rate .* per period where"),
        (1, [0, 0.5], "gap .* need their mean removed"),
        (1, [-sample()[:, 0].mean(), 0], "rate .* had their mean removed"),
    ],
)
def test_mistakes_are_named(model, scale, shift, message):
    with pytest.warns(jd.JaxdsgeWarning, match=message) as caught:
        jd.check_units(model, sample() * scale + shift)
    assert len(caught) == 1


def test_the_bundled_data_pass():
    model = jd.models.an_schorfheide()
    for start in (None, "1983Q1"):
        assert jd.check_units(model, default_data(model, start)).problem.tolist() == [""] * 3


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("an_schorfheide", "data_2016q4"),
        ("smets_wouters", "us_data"),
        ("m990", "data_151127"),
        ("m990", "data_191118"),
        ("m1002", "data_2019q3"),
    ],
)
def test_the_shipped_models_pass_on_their_data_but_not_as_fractions(reference, name, file):
    model = getattr(jd.models, name)()
    data = jd.load_data(reference / name / f"{file}.csv", model)
    assert not jd.check_units(model, data).problem.any()
    with pytest.warns(jd.JaxdsgeWarning, match="fractions"):
        assert jd.check_units(model, jd.Data(data.values / 100, data.observables, data.start)).problem.all()
