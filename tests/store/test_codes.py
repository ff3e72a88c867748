"""The codes in the names of a model's files. The expected ones are those that release 0.1 wrote."""

import pickle
import warnings

import pytest

import jaxdsge as jd
from jaxdsge.store.codes import model_codes

ARGUMENTS = {
    "variables": "y r",
    "shocks": {"e": 1.0, "m": 1.0, "unused": 0.0},
    "equations": lambda p, x, e: {"y": x.y - 0.5 * x.y(-1) - e.e - e.unused, "rule": x.r - x.y - e.m},
    "measurement": lambda p, x, e: {"gdp": x.y, "rate": x.r},
    "policy_rate": jd.PolicyRate("rate", "m", -0.5),
}
PLAIN = jd.Model(**ARGUMENTS)
BOUNDED = PLAIN.with_lower_bound()
OWN_BOUND = PLAIN.with_constraint(
    "lower_bound", lambda p, x, e: {"rule": x.r + 1}, binds=lambda p, x, e: x.y + e.m < -1
)
SECOND_ORDER_FILE = """
@#define rule = 0
var y; varexo e; model; log(y) = 0.5*log(y(-1)) + e; end; initval; y = 1; end;
shocks; var e; stderr 0.1; var y; stderr 0.1; end; varobs y; estimation(order=2);
"""


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (PLAIN, {}),
        (PLAIN.with_pandemic().with_pandemic(), {"pandemic": "yes"}),
        (PLAIN.with_scale("2020Q1", 3.0, decay=0.5), {}),
        (PLAIN.with_student_t().with_stochastic_volatility("m"), {"t": "all", "sv": "m"}),
        (PLAIN.with_student_t("m").with_student_t("e"), {"t": "m+e"}),
        (PLAIN.with_student_t().with_normal_shocks, {}),
        (BOUNDED, {"bound": "-0.5"}),
        (BOUNDED.with_durations([0, 2]), {"bound": "-0.5", "durations": "given"}),
        (BOUNDED.with_filter("inversion").without_constraints, {"bound": "-0.5", "constraints": "none"}),
        (OWN_BOUND, {}),
        (OWN_BOUND.without_constraints, {"constraints": "none"}),
        (PLAIN.with_filter("particle", particles=50), {"filter": "particle", "particles": "50"}),
        (PLAIN.with_filter("particle", particles=50).with_filter("kalman"), {"filter": "kalman"}),
        (PLAIN.with_order(2).fix(), {"order": "2"}),
        (PLAIN.with_order(2).with_order(1), {}),
        (PLAIN.replace(order=2), {}),
        (jd.Model(**ARGUMENTS, order=2), {}),
        (jd.Model(**ARGUMENTS, order=2, options={"own": "a"}).with_order(3), {"own": "a", "order": "3"}),
    ],
)
def test_codes_follow_from_the_declarations(model, expected):
    assert model_codes(model) == expected
    assert model.options.keys() <= {"own"}


def test_a_file_s_own_order_and_filter_have_no_code(tmp_path):
    (tmp_path / "m.mod").write_text(SECOND_ORDER_FILE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        model = jd.load_mod(tmp_path / "m.mod", {"rule": 1})
    assert model_codes(model) == model_codes(model.with_order(2)) == {"rule": "1"}
    changed = pickle.loads(pickle.dumps(model.with_order(3).with_filter("kalman")))
    assert model_codes(changed) == {"rule": "1", "order": "3", "filter": "kalman"}


def test_a_dsge_var_has_the_codes_of_its_model():
    model = jd.var.DSGEVAR(BOUNDED.without_constraints, lags=2, weight=1.0)
    assert model_codes(model) == {"bound": "-0.5", "constraints": "none", "var": "2", "lambda": "1"}
