from benchmarks.calibration import SAMPLERS, p_values, ranks


def test_true_values_rank_uniformly_among_each_samplers_draws():
    table = p_values(ranks(list(SAMPLERS), 50), bins=5)
    assert table.min().min() > 0.01 / table.size


def test_the_check_fails_for_a_wrong_model():
    assert p_values(ranks(["mh"], 50, inflation=1.3), bins=5).loc["mh", "sd"] < 0.001
