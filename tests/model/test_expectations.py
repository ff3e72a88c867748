"""A shifted expectation is the expectation held at that date."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import jaxdsge as jd
from tests.model.test_model_writing import responses
from tests.small_models import model_of

# With y = 0.5 y(-1) + e, each expression's response to e in the first four periods.
CASES = {
    "surprise": (lambda y, e: y - jd.ahead(y, 1)(-1), [1, 0, 0, 0]),
    "called_twice": (lambda y, e: y(+1)(-1), [0, 0.5, 0.25, 0.125]),
    "two_step_error": (lambda y, e: y - y(+2)(-2), [1, 0.5, 0, 0]),
    "revision": (lambda y, e: y(+2) - y(+3)(-1), [0.25, 0, 0, 0]),
    "old_forecast_of_the_past": (lambda y, e: y(+1)(-3), [0, 0, 0, 0.5]),
    "average": (lambda y, e: jd.average_ahead(y, 2)(-1), [0, 0.375, 0.1875, 0.09375]),
    "compound": (lambda y, e: (y(+1) - y + e(+1) + e)(-1), [0, 0.5, -0.25, -0.125]),
    "expected_shock": (lambda y, e: e - e(+1)(-1), [1, 0, 0, 0]),
    "known_in_advance": (lambda y, e: jd.ahead(y(-2) + e(-1), 1)(-1), [0, 1, 1, 0.5]),
    "nested": (lambda y, e: jd.ahead(y - y(+1)(-1), 1) + jd.ahead(y(+2)(-2), 1), [0, 0.25, 0.125, 0.0625]),
    "there_and_back": (lambda y, e: y(-1)(+1), [1, 0.5, 0.25, 0.125]),
}


@pytest.mark.parametrize("linear", [True, False])
def test_in_equations_and_in_both_kinds_of_measurement(linear):
    def written(prefix):
        def rows(p, x, e):
            y = x.y if linear else jd.log(x.y / 3)
            return {prefix + name: formula(y, e.e) for name, (formula, _) in CASES.items()}

        return rows

    def equations(p, x, e):
        y = x.y if linear else jd.log(x.y / 3)
        return {"y": y - 0.5 * y(-1) - e.e, **{n: x[n] - row for n, row in written("")(p, x, e).items()}}

    model = model_of(
        ["y", *CASES],
        equations,
        measurement=lambda p, x, e: {**{name: x[name] for name in CASES}, **written("observed_")(p, x, e)},
        pseudo_measurement=written("pseudo_"),
        steady_state=None if linear else lambda p: {"y": 3.0, **dict.fromkeys(CASES, 0.0)},
    )
    expected = np.transpose([path for _, path in CASES.values()])
    found = responses(model, 4, model.observables + model.pseudo_observables)
    assert_allclose(found, np.tile(expected, 3), atol=1e-13)


def test_likelihood_of_last_periods_forecast():
    model = model_of(
        "y",
        lambda p, x, e: {"y": x.y - (1 + 0.5 * x.y(-1) + e.e)},
        measurement=lambda p, x, e: {"survey": jd.ahead(x.y, 1)(-1)},
    )
    data, lags = np.array([2.3, 1.1, 1.9]), abs(np.subtract.outer(range(3), range(3)))
    expected = multivariate_normal([2, 2, 2], 0.5**lags / 3).logpdf(data)
    assert jd.log_likelihood(model, {}, data[:, None]) == pytest.approx(expected, rel=1e-12)


def test_mod_files_keep_dynares_meaning(tmp_path):
    (tmp_path / "timing.mod").write_text(
        """var y f d k g h; varexo e; predetermined_variables k;
        model(linear);
          y = 0.5*y(-1) + e;
          f = y - EXPECTATION(-1)(y);
          d = diff(y(+1));
          k(+1) = 0.5*k + e;
          g = diff(k(+1));
          h = EXPECTATION(-2)(y(+1) + k);
        end;
        shocks; var e = 1; end;
        varobs f d g h;"""
    )
    expected = [[1, 0, 0], [-0.5, -0.25, -0.125], [1, -0.5, -0.25], [0, 0, 0.625]]
    assert_allclose(responses(jd.load_mod(tmp_path / "timing.mod"), 3).T, expected, atol=1e-13)
