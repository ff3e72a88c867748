"""A user's own likelihood, on its own data, through the whole workflow."""

import collections
import dataclasses
import runpy

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.store import datasets, files as hdf5, run_writer

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
Pair = collections.namedtuple("Pair", "first second")


@pytest.fixture(scope="module")
def line(files):
    return runpy.run_path(str(files / "own.py"))["Line"]()


@pytest.fixture(scope="module")
def arrays(line, files):
    return line.read_data(files / "tiny.csv")


def exact(x, y):
    """The posterior's mean and standard deviations, and the log marginal likelihood."""
    covariance = np.linalg.inv(x.T @ x + np.eye(x.shape[1]) / 4)
    evidence = stats.multivariate_normal.logpdf(y, cov=np.eye(len(y)) + 4 * x @ x.T)
    return covariance @ x.T @ y, np.sqrt(np.diag(covariance)), evidence


@pytest.mark.parametrize("optimiser", ["bfgs", "lbfgs"])
def test_every_optimiser_finds_the_mode(line, arrays, optimiser):
    mean, sd, evidence = exact(arrays["x"][0], arrays["y"])
    mode = jd.estimate(line, arrays, mode_only=True, optimiser=optimiser, progress=False)
    assert_allclose(mode.to_pandas(), np.column_stack([mean, sd]), atol=1e-6)
    assert_allclose(mode.log_marginal_likelihood, evidence, rtol=1e-10)


@pytest.mark.parametrize("method", ["hmc", "mh", "smc", pytest.param("nuts", marks=pytest.mark.slow)])
def test_every_sampler_saves_resumes_and_finds_the_posterior(line, arrays, method, tmp_path, monkeypatch):
    options = {"out": jd.Settings(output_root=tmp_path, figures=False), "method": method, "progress": False}
    add = run_writer.Writer.add

    def add_and_stop(self, block):
        add(self, block)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run_writer.Writer, "add", add_and_stop)
        jd.estimate(line, arrays, **options)
    with pytest.raises(jd.JaxdsgeError, match="the data differ"):
        jd.estimate(line, {**arrays, "y": arrays["y"] + 1}, resume=True, **options)
    posterior = jd.estimate(line, arrays, resume=True, **options)
    mean, sd, evidence = exact(arrays["x"][0], arrays["y"])
    assert np.all(abs(posterior.summary()["mean"] - mean) < 4 * sd / np.sqrt(posterior.diagnostics.ess_bulk))
    assert abs(posterior.log_marginal_likelihood - evidence) < 0.15
    assert_array_equal(jd.load_posterior(tmp_path, line).to_array(), posterior.to_array())
    with pytest.raises(jd.ModelError, match=r"sd's value was 100\.0 and is now 50\.0"):
        jd.load_posterior(tmp_path, line.fix(sd=50.0))


def test_the_command_line_reads_columns_or_lets_the_model_read(files, arrays, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = ["--data", str(files / "tiny.csv"), "--mode-only"]
    for name, x in (("Line", arrays["x"][0]), ("Mean", arrays["x"][0][:, :1])):
        assert main(["estimate", f"{files / 'own.py'}:{name}", *data]) == 0
        folder = f"save/output_data/{name.lower()}"
        assert_allclose(jd.load_mode(folder).vector, exact(x, arrays["y"])[0], atol=1e-6)
        assert main(["report", folder]) == 0
        capsys.readouterr()
        assert main(["compare", folder]) == 0
        assert f"{exact(x, arrays['y'])[2]:.3f}" in capsys.readouterr().out
    for words, message in [
        (["irf", f"{files / 'own.py'}:Mean"], "needs a DSGE model"),
        (["forecast", "save/output_data/mean"], "needs a DSGE model"),
        (["estimate", f"{files / 'own.py'}:Line", *data, "--end", "2003Q1"], "reads its own data"),
        (["estimate", f"{files / 'own.py'}:Mean", *data, "--diffuse-start"], "has no filter"),
    ]:
        assert main(words) == 1
        assert message in capsys.readouterr().err


def test_what_a_class_lacks_is_named(line, arrays, tmp_path):
    @dataclasses.dataclass
    class Changing(jd.Estimable):
        subspec: str  # an attribute with a default may come before one without
        name: str
        parameters: tuple

    bare = jd.Estimable().replace(name="bare", parameters=line.parameters)
    for model, data, message in [
        (Changing("a", "b", line.parameters), arrays, "must be hashable"),
        (jd.Estimable(), arrays, "has no name and no parameters"),
        (bare, arrays, "has no method log_likelihood"),
        (bare, None, "does not say what data to read"),
        (line, {"y": "text"}, "cannot hold this str"),
    ]:
        with pytest.raises(jd.JaxdsgeError, match=message):
            jd.estimate(model, data, out=tmp_path, progress=False)


NESTS = st.recursive(
    st.none() | st.lists(st.floats(), max_size=3).map(np.array) | st.integers(0, 9).map(np.array),
    lambda parts: (
        st.lists(parts, max_size=2)
        | st.tuples(parts)
        | st.builds(Pair, parts, parts)
        | st.dictionaries(st.sampled_from(["a", "b/c", ".."]), parts)
    ),
    max_leaves=5,
)


@given(NESTS)
def test_any_nest_of_arrays_comes_back(tmp_path_factory, nest):
    path = tmp_path_factory.getbasetemp() / "nest.h5"
    with hdf5.writing(path, "mode") as file:
        datasets.write_data(file, nest)
    with hdf5.reading(path, "mode") as file:
        back = datasets.read_data(file)
    np.testing.assert_equal(back, nest)
    assert datasets.data_digest(back) == datasets.data_digest(nest) != datasets.data_digest([nest])
