"""Each format version opens whole, and what is saved or pickled comes back as it was."""

import dataclasses
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.store import fingerprint, runs

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
MH = {"method": "mh", "draws": 100, "warmup": 200, "block_size": 50, "progress": False}


@pytest.fixture(scope="module")
def demeaned(files):
    return jd.load_mod(files / "demeaned.mod")


def test_version_1_resumes_with_priors_that_it_called_custom(files, demeaned, tmp_path):
    folder = shutil.copytree(files / "format_1/demeaned", tmp_path / "run")
    with pytest.warns(jd.JaxdsgeWarning, match="names the prior family of .*rho"):
        before = jd.load_posterior(folder)
    assert jd.moment_table(before).prior["rho"] == "Weibull" and not before.flat
    resumed = jd.estimate(demeaned, out=jd.Settings(output_root=folder, figures=False), resume=True, **MH)
    assert_array_equal(resumed.to_array()[:, :50], before.to_array())
    header = runs.read_header(runs.find_run(folder))
    assert (header.version, header.data.first_row) == (5, 3) and header.data.means is not None
    assert jd.load_posterior(folder).model.parameter("rho").prior == jd.priors.Weibull(0.4, 0.15)


def test_version_1_gets_its_means_from_the_data_file_or_asks_for_it(files, demeaned, data, tmp_path):
    header = runs.read_header(runs.find_run(files / "format_1/demeaned"))
    assert header.data.means is None
    assert_allclose(header.data_for(demeaned).means, np.mean(data.values[2:]), rtol=1e-12)
    (2 * data.to_pandas()).to_csv(tmp_path / "other.csv")
    for name in ("other.csv", "absent.csv"):
        named = dataclasses.replace(demeaned.file_options.data, file=str(tmp_path / name))
        options = dataclasses.replace(demeaned.file_options, data=named)
        with pytest.raises(jd.DataError, match="Name the original file"):
            header.data_for(demeaned.replace(file_options=options))


def test_a_dsge_var_of_version_1_matches_its_model(files, tiny):
    var = jd.var.DSGEVAR(tiny, 1, 1.0, intercept=False)
    assert jd.load_posterior(files / "format_1/dsge_var.h5", var).to_array().shape == (4, 100, 2)


def test_what_var_and_pool_wrote_in_version_1_opens_and_draws(files):
    def opened(stem):
        return jd.load_result(next((files / "format_1/var_and_pool").glob(f"{stem}_*")))

    assert opened("weights").weight.values.tolist() == [1, 2]
    assert jd.plot.weight_profile(opened("weights")).axes and jd.plot.var_responses(opened("responses")).axes
    odds = np.cumprod([2, 0.6, 0.5, 2])
    assert_allclose(opened("bma").weight.sel(model="a"), odds / (1 + odds), rtol=1e-12)


def test_files_of_version_2_open(files, tiny, data):
    path = files / "format_2/posterior.h5"
    assert jd.load_posterior(path, tiny).to_array().shape == (4, 100, 2)
    saved = runs.read_header(path).data
    assert (saved.means.tolist(), saved.first_row, saved.start) == ([0.25], 3, data.start)
    header = runs.read_header(files / "format_2/mode.h5")
    assert header.mode.flat == ("level",) and not header.sampling
    assert_array_equal(header.data["y"], data.values[:, 0])


def test_a_run_of_version_3_opens_with_its_peaks(files):
    posterior = jd.load_posterior(files / "format_3/posterior.h5")
    assert_allclose([peak.log_posterior for peak in posterior.mode.peaks], [-476.07, -476.59], atol=0.01)
    assert list(posterior.mode.peak_table().columns[4:]) == ["th", "stderr_e"]
    assert "round peak 2" in repr(posterior)


def test_one_start_named_outright_still_finds_the_run_of_version_1(files, demeaned, tmp_path):
    folder = shutil.copytree(files / "format_1/demeaned", tmp_path / "run")
    jd.estimate(demeaned, out=jd.Settings(output_root=folder, figures=False), resume=True, starts=1, **MH)
    assert runs.read_header(runs.find_run(folder)).finished


def test_a_mode_of_version_1_learns_from_its_run_which_priors_are_flat(files, tmp_path):
    import h5py

    for name in ("mode.h5", "posterior.h5"):
        shutil.copy(files / "format_1" / name, tmp_path)
    with h5py.File(tmp_path / "posterior.h5", "r+") as file:
        declared = file["about/model"][()].decode()
        file["about/model"][()] = declared.replace('["Gamma", 1.0, 0.5, 0.0]', "null")
    assert jd.load_mode(tmp_path / "mode.h5").flat == ("sigma",)
    assert jd.load_posterior(tmp_path / "posterior.h5").marginal_likelihoods.empty
    assert main(["compare", str(tmp_path / "posterior.h5")]) == 1


def reopened(*priors):
    parameters = tuple(jd.Parameter(f"p{i}", 0.6, prior) for i, prior in enumerate(priors))
    return fingerprint.stored_model(fingerprint.declarations(fingerprint.StoredModel("m", "", parameters)))


def test_every_prior_family_survives():
    shifted = "Beta", "Gamma", "InverseGamma", "InverseGamma2", "Weibull"
    priors = [getattr(jd.priors, name)(0.5, 0.1, lower=0.2) for name in shifted]
    priors += [jd.priors.Normal(1, 2), jd.priors.Uniform(0, 2), jd.priors.RootInverseGamma(2, 0.1)]
    assert {type(prior).__name__ for prior in priors} == set(jd.priors.__all__) - {"Prior"}
    priors.append(jd.priors.InverseGamma(0.5, np.inf))
    assert [parameter.prior for parameter in reopened(*priors).parameters] == priors


def test_a_family_of_ones_own_keeps_its_name_and_moments_but_gives_no_density():
    class Mine(jd.priors.Normal):
        code = "M"

    model = reopened(Mine(0.5, 0.1))
    posterior = jd.Posterior(model, {"p0": np.linspace(0, 1, 40).reshape(2, 20)}, np.zeros((2, 20)))
    assert jd.moment_table(posterior).iloc[0, :3].tolist() == ["M", 0.5, 0.1] and not posterior.flat
    assert [line.get_label() for line in jd.plot.prior_posterior(posterior).axes[0].lines] == ["posterior"]
    with pytest.raises(jd.ModelError, match="does not hold this Mine prior"):
        jd.sample_prior(0, model, 5)


def test_estimates_and_what_is_estimable_pickle(files):
    def copied(thing):
        return pickle.loads(pickle.dumps(thing))

    model = jd.models.an_schorfheide()
    draws = model.from_vector(np.random.default_rng(0).uniform(size=(2, 20, len(model.free_parameters))))
    saved = [jd.load_posterior(files / f"format_1/{name}") for name in ("demeaned", "posterior.h5")]
    for estimate in (*saved, saved[0].mode, jd.Posterior(model, draws, np.zeros((2, 20)))):
        assert repr(copied(estimate)) == repr(estimate)
    var = jd.var.DSGEVAR(model, 2, jd.priors.Uniform(1, 2), trending={"obs_gdp": 1})
    assert (repr(copied(var)), copied(var).parameters) == (repr(var), var.parameters)
    assert copied(jd.pools.DynamicPool(2)) == jd.pools.DynamicPool(2)
    pool = jd.pools.equal(pd.DataFrame({"a": [0.2, 0.3], "b": [0.4, 0.1]}))
    assert_allclose(copied(pool).log_scores, np.log([0.3, 0.2]))
