"""Under lik_init=2 every variable starts with a variance of 10, but not the lag of one set to a number."""

import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from jaxdsge.store import legacy

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

FILE = """var y b c; varexo e; parameters rho; rho = 0.5;
model(linear); {}; c = 0; y = rho*y(-1) + b(-1) + e; end; shocks; var e; stderr 1; end;
estimated_params; rho, 0.5; end; varobs y; estimation(lik_init=2);
"""
Y = np.array([[1.0], [2.0], [3.0]])


def closed_form(b, variance_of_lag):
    deviations = np.sqrt([10, 1 + variance_of_lag, 1])
    return stats.norm.logpdf([1 - 2 * b, 1.5 - b, 2 - b], scale=deviations).sum()


@pytest.mark.parametrize(
    ("equation", "b", "variance_of_lag"),
    [
        ("b = 0", 0, 0),
        ("b", 0, 0),
        ("2*3 = b", 6, 0),
        ("b = rho*c(-1) - exp(0)", -1, 0),
        ("b = rho", 0.5, 10),  # as in Dynare 5.3
    ],
)
def test_the_lag_of_a_number_has_no_variance(equation, b, variance_of_lag, tmp_path):
    (path := tmp_path / "m.mod").write_text(FILE.format(equation))
    found = jd.log_likelihood(jd.load_mod(path), {"rho": 0.5}, Y)
    assert found == pytest.approx(closed_form(b, variance_of_lag), rel=1e-12)
    assert b != 0 or found == pytest.approx(-7.083108146, abs=1e-9)


def test_older_runs_keep_the_likelihood_that_they_were_estimated_on(tmp_path):
    (path := tmp_path / "m.mod").write_text(FILE.format("b = 0"))
    former = legacy.with_former_lags(jd.load_mod(path))
    assert jd.log_likelihood(former, {"rho": 0.5}, Y) == pytest.approx(-7.259328510, abs=1e-9)
