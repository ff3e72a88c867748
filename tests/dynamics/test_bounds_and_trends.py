"""The lower bound with observed expectations, unit roots, other starts and scales.

The oracle solves a small model by its own backward recursion, and writes the whole sample as one Gaussian.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import jaxdsge as jd

FLOOR, PERIODS = -0.3, 24
SDS = {"demand": 0.1, "cost": 0.03, "policy": 0.05, "news": 0.05, "neutral": 0.02}
NAMES = "y pi r d u n w".split()
Y, PI, R, D, U, N, W = range(7)


def model_with(root=0.9, drift=0.0, **more):
    def equations(p, x, e):
        return {
            "demand": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1) - x.w) + x.d),
            "prices": x.pi - (0.99 * x.pi(+1) + p.kappa * x.y + x.u),
            "rule": x.r - (0.3 * x.r(-1) + 0.7 * (x.w + 1.8 * x.pi + 0.3 * x.y) + x.n(-1) + e.policy),
            "d": x.d - (0.8 * x.d(-1) + e.demand),
            "u": x.u - (0.5 * x.u(-1) + e.cost),
            "n": x.n - (0.6 * x.n(-1) + e.news),
            "w": x.w - (root * x.w(-1) + drift + e.neutral),
        }

    def measurement(p, x, e):
        expectations = {"expected": jd.ahead(x.r, 2), "long": jd.average_ahead(x.pi, 6)}
        return {"output": x.y, "inflation": x.pi, "rate": x.r, **expectations}

    return jd.Model(
        variables=NAMES,
        shocks=SDS,
        parameters=[jd.Parameter("kappa", 0.03, jd.priors.Gamma(0.04, 0.02))],
        equations=equations,
        **{"measurement": measurement, "policy_rate": jd.PolicyRate("rate", "policy", FLOOR), **more},
    )


PARAMS = {"kappa": 0.03}
SHOCKS = np.random.default_rng(0).normal(size=(PERIODS, 5)) * list(SDS.values()) / 2
SHOCKS[8, 0] = -0.6


def rule_before(later, binds, root, drift):
    """x = rule [1; x(-1); shocks], where `later` gives tomorrow's x."""
    now, lead, given = np.eye(7), np.zeros((7, 7)), np.zeros((7, 13))
    now[Y, [R, W, D]], lead[Y, [Y, PI]] = [0.5, -0.5, -1], [1, 0.5]
    now[PI, [Y, U]], lead[PI, PI] = [-0.03, -1], 0.99
    given[[D, U, N, W], [1 + D, 1 + U, 1 + N, 1 + W]] = 0.8, 0.5, 0.6, root
    given[[D, U, N, W], [8, 9, 11, 12]], given[W, 0] = 1, drift
    if binds:
        given[R, 0] = FLOOR
    else:
        now[R, [W, PI, Y]], given[R, [1 + R, 1 + N, 10]] = [-0.7, -1.26, -0.21], [0.3, 1, 1]
    given[:, 0] += lead @ later[:, 0]
    return np.linalg.solve(now - lead @ later[:, 1:8], given)


def rules_by_length(root, drift):
    """Of a period in which the bound is expected to last 0, 1, 2, ... periods."""
    rules = [np.zeros((7, 13))]
    for _ in range(400):
        rules = [rule_before(rules[0], False, root, drift)]
    for _ in range(PERIODS):
        rules.append(rule_before(rules[-1], True, root, drift))
    return rules


def dense_sample(durations, root=0.9, drift=0.0, is_wide=False):
    """(time, series, cause), where the causes are 1, the first variables and every period's shocks."""
    rules, causes = rules_by_length(root, drift), np.eye(8 + 5 * len(durations))
    x, rows = causes[1:8], []
    for t, length in enumerate(durations):
        if t or not is_wide:
            x = rules[length] @ np.vstack([causes[0], x, causes[8 + 5 * t : 13 + 5 * t]])
        path = [x]
        for lead in range(1, 7):
            path.append(rules[max(length - lead, 0)][:, :8] @ np.vstack([causes[0], path[-1]]))
        rows.append([x[Y], x[PI], x[R], path[2][R], np.mean(path[1:], axis=0)[PI]])
    return np.array(rows)


def dense_log_likelihood(values, durations, root=0.9, drift=0.0, wide=None, scales=1.0):
    """Under a unit root the start is diffuse, and the likelihood is conditional on the first period."""
    read = np.ones(values.shape, bool)
    read[:, 2], read[:, 3] = durations < 1, durations < 3
    read &= ~np.isnan(values)
    rows, slack = dense_sample(durations, root, drift, wide)[read], rules_by_length(root, drift)[0]
    variances, trend = np.square(list(SDS.values())), np.isin(range(7), [R, W]) * float(root == 1)
    stable = np.eye(7) - np.outer(trend, np.eye(7)[W])
    impact = stable @ slack[:, 8:]
    start = linalg.solve_discrete_lyapunov(stable @ slack[:, 1:8], impact * variances @ impact.T)
    start = wide * np.eye(7) if wide else start + np.outer(trend, trend)
    prior = linalg.block_diag(start, np.diag((variances * np.ones((len(values), 5)) * scales**2).ravel()))
    errors, cov, flat = values[read] - rows[:, 0], rows[:, 1:] @ prior @ rows[:, 1:].T, rows[:, 1:8] @ trend

    def first(count):
        own, along, spread = errors[:count], flat[:count], cov[:count, :count]
        density, weights = stats.multivariate_normal.logpdf(own, cov=spread), np.linalg.solve(spread, along)
        if root < 1:
            return density
        return density + ((weights @ own) ** 2 / (weights @ along) - np.log(weights @ along)) / 2

    return first(len(errors)) - (first(read[0].sum()) if root == 1 else 0.0)


def simulated(model, shocks=SHOCKS, **more):
    paths = jd.simulate(None, model, PARAMS, shocks=shocks, start="2000Q1", **more)
    return paths, np.array(paths.observables), np.asarray(paths.duration)[:, 0].astype(int)


LINEAR = model_with()
BOUNDED = LINEAR.with_lower_bound()
WALKING = model_with(1.0, 0.001, diffuse_start=True, presample=1).with_lower_bound()


def test_observed_expectations_follow_the_expected_spell():
    paths, values, durations = simulated(BOUNDED)
    assert list(durations[7:12]) == [0, 5, 3, 2, 0]
    causes = np.concatenate([[1], np.zeros(7), SHOCKS.ravel()])
    assert_allclose(values, dense_sample(durations) @ causes, atol=1e-10)
    expected = dense_log_likelihood(values, durations)
    for model in (BOUNDED, BOUNDED.with_durations(list(durations))):
        assert jd.log_likelihood(model, PARAMS, values) == pytest.approx(expected, abs=1e-7)
    history = jd.smooth(BOUNDED, PARAMS, values)
    assert_array_equal(history.duration, paths.duration)
    assert_allclose(history.measurement_errors, 0, atol=1e-9)
