import shutil
import warnings

import h5py
import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.store import run_writer, runs

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
MH = {"method": "mh", "draws": 600, "warmup": 200, "block_size": 50, "progress": False}
MH_WORDS = "--method mh --draws 600 --warmup 200 --block-size 50 --no-figures --quiet"


def plain(folder, **more):
    return jd.Settings(output_root=folder, figures=False, **more)


@pytest.fixture(scope="module")
def saved(tiny, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    return folder, jd.estimate(tiny, data, out=jd.Settings(output_root=folder, save_matrices=True), **MH)


def test_the_tree_and_its_files(saved, tiny, data):
    folder, posterior = saved
    tree, codes = folder / "output_data/tiny/ss0/estimate", "_block=50_draws=600_method=mh_warmup=200"
    for name in ("raw/mode{}.h5", "tables/moments{}.tex", "tables/moments{}.csv", "figures/traces{}.pdf"):
        assert (tree / name.format(codes)).stat().st_size
    draws = posterior.to_array()
    np.testing.assert_array_equal(draws, jd.estimate(tiny, data, **MH).to_array())
    with h5py.File(tree / f"raw/posterior{codes}.h5") as file:
        assert list(file["names"].asstr()) == ["rho", "sigma"]
        np.testing.assert_allclose(file["covariance"], np.cov(draws.reshape(-1, 2).T), 1e-10)
    with h5py.File(tree / f"raw/matrices{codes}.h5") as file:
        np.testing.assert_allclose(file["transition"][:, :, 0, 0], posterior.draws["rho"], 1e-12)


def test_a_run_opens_whole_without_its_model(saved, monkeypatch):
    folder, posterior = saved
    assert repr(jd.load_posterior(folder)) == repr(posterior)
    monkeypatch.setattr(runs, "_MAPPED_FROM_BYTES", 0)
    assert jd.moment_table(jd.load_posterior(folder)).equals(jd.moment_table(posterior))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "nuts", "warmup": 40, "target_ess": 150, "block_size": 20},
        {"method": "hmc", "warmup": 40, "draws": 60, "block_size": 20},
        {"method": "smc", "draws": 100},
    ],
    ids=lambda settings: settings["method"],
)
def test_every_sampler_resumes_bit_for_bit_after_every_block(
    settings, saved, tiny, data, tmp_path, monkeypatch
):
    settings = {**settings, "progress": False}
    if settings["method"] != "smc":
        settings["mode"] = saved[1].mode
    whole = jd.estimate(tiny, data, **settings)
    add, stops = run_writer.Writer.add, 0

    def add_and_stop(self, block):
        add(self, block)
        raise KeyboardInterrupt

    monkeypatch.setattr(run_writer.Writer, "add", add_and_stop)
    while True:
        try:
            resumed = jd.estimate(tiny, data, out=plain(tmp_path), resume=True, **settings)
            break
        except KeyboardInterrupt:
            stops += 1
            with pytest.raises(jd.JaxdsgeError, match="is unfinished"):
                jd.estimate(tiny, data, out=plain(tmp_path), **settings)
    assert stops > 2
    np.testing.assert_array_equal(resumed.to_array(), whole.to_array())
    assert resumed.info == pytest.approx(whole.info, rel=1e-12)


def test_a_refusal_names_the_difference_and_keeps_the_run(saved, tiny, data):
    folder, posterior = saved
    values = data.values.copy()
    values[5, 0] += 0.5
    other_data = jd.Data(values, data.observables, data.start)
    equation = tiny.replace(equations=lambda p, x, e: {"y": x.y - 0.999 * p.rho * x.y(-1) - e.e})
    cases = [
        ("growth at 2001Q2", tiny, other_data, {}),
        ("equations differ", equation, data, {}),
        ("mu's value was 2.0 and is now 3.0", tiny.with_parameters(mu=3.0), data, {}),
        ("rho's prior", tiny.with_parameters(rho={"prior": jd.priors.Beta(0.6, 0.2)}), data, {}),
        ("draws was 600 and is now 700", tiny, data, {"draws": 700}),
        ("seed was not set and is now 4", tiny, data, {"key": 4}),
    ]
    for words, model, observations, changes in cases:
        with pytest.raises(jd.JaxdsgeError, match=words):
            jd.estimate(model, observations, out=folder, resume=True, **{**MH, **changes})
    with pytest.raises(jd.JaxdsgeError, match="Another run is saved"):
        jd.estimate(tiny, other_data, out=folder, **MH)
    np.testing.assert_array_equal(jd.load_posterior(folder, tiny).to_array(), posterior.to_array())


def test_overwrite_replaces_and_a_finished_run_is_not_repeated(saved, tiny, data, tmp_path):
    folder = shutil.copytree(saved[0], tmp_path / "copy")
    path = runs.find_run(folder)
    written = path.stat().st_mtime_ns
    jd.estimate(tiny, data, out=plain(folder), **MH)
    assert path.stat().st_mtime_ns == written
    doubled = jd.Data(2 * data.values - 2, data.observables, data.start)
    jd.estimate(tiny, doubled, out=plain(folder), overwrite=True, **MH)
    assert jd.load_posterior(folder).mean()["sigma"] > 1.5 * saved[1].mean()["sigma"]
    assert not list(folder.rglob("matrices*"))


def test_dsge_jl_s_mode_and_hessian_are_taken_as_they_are(tiny, data, tmp_path):
    with h5py.File(tmp_path / "paramsmode.h5", "w") as file:
        file["params"] = [0.55, 1.1, 99.0]
    with h5py.File(tmp_path / "hessian.h5", "w") as file:
        file["hessian"] = np.diag([50.0, 60.0, 0.0])
    given = {"mode": tmp_path / "paramsmode.h5", "hessian": tmp_path / "hessian.h5"}
    jd.estimate(tiny, data, out=plain(tmp_path), **given, **MH)
    mode = jd.load_mode(next(tmp_path.rglob("raw/mode*")))
    assert mode.params == {"rho": 0.55, "sigma": 1.1}
    np.testing.assert_array_equal(mode.hessian, np.diag([50.0, 60.0]))
    with pytest.raises(jd.JaxdsgeError, match="no dataset 'params'"):
        jd.estimate(tiny, data, start=tmp_path / "hessian.h5")


def test_the_stored_run_of_format_1_resumes(files, tiny, data, tmp_path):
    folder = shutil.copytree(files / "format_1/unfinished", tmp_path / "run")
    before = jd.load_posterior(folder).to_array()
    resumed = jd.estimate(tiny, data, out=plain(folder), resume=True, **MH)
    assert before.shape == (4, 50, 2) and resumed.to_array().shape == (4, 600, 2)
    np.testing.assert_array_equal(resumed.to_array()[:, :50], before)


def test_report_and_the_rule_that_stored_code_is_never_run(saved, files, tmp_path, capsys):
    page = tmp_path / "page.html"
    assert main(["report", str(saved[0]), "--html", str(page)]) == 1
    assert "--model FILE" in capsys.readouterr().err
    assert main(["report", str(saved[0]), "--html", str(page), "--model", str(files / "tiny.py")]) == 0
    text = page.read_text()
    assert text.count('src="data:image/png') == text.count("src=") == 5 and "Left out" not in text


@pytest.mark.parametrize("first, second", [("nuts", "hmc"), (None, "nuts")])
def test_nuts_and_the_default_share_the_name_without_a_method(tiny, data, tmp_path, first, second):
    def run(method):
        chosen = {"method": method} if method else {}
        return jd.estimate(tiny, data, out=plain(tmp_path), draws=20, warmup=20, progress=False, **chosen)

    earlier, later = run(first), run(second)
    assert (earlier.method, later.method) == (first or "hmc", second)
    for method, expected in ((None, earlier), (earlier.method, earlier), (second, later)):
        np.testing.assert_array_equal(run(method).to_array(), expected.to_array())
    names = {path.name for path in tmp_path.rglob("posterior*.h5")}
    assert names == {"posterior_draws=20_warmup=20.h5", f"posterior_draws=20_method={second}_warmup=20.h5"}


def test_a_folder_with_the_name_of_a_shipped_model(files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(files / "format_1/unfinished", "an_schorfheide")
    assert main(["report", "an_schorfheide"]) == 1
    assert "--model FILE" in capsys.readouterr().err
    with warnings.catch_warnings(action="always"):
        assert main(["irf", "an_schorfheide", "--model", "tiny.py"]) == 1
    assert "For the folder, write ./an_schorfheide" in capsys.readouterr().err


def test_update_and_compare_from_the_command_line(files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(files / "tiny.py", ".")
    (tmp_path / "save/input_data/data").mkdir(parents=True)
    shutil.copy(files / "tiny.csv", "save/input_data/data/data_080101.csv")
    estimate = "estimate tiny.py --no-figures --quiet"
    assert main(f"{estimate} --method smc --draws 300 --end 2006Q4".split()) == 0
    (early,) = tmp_path.rglob("posterior*vint=080101.h5")
    assert main([*estimate.split(), "--update", str(early)]) == 0
    (updated,) = tmp_path.rglob("posterior*update=*.h5")
    assert main(["compare", "save"]) == 1
    assert "same observations" in capsys.readouterr().err
    short = files / "format_1/posterior.h5"
    assert main(["compare", str(updated), str(short)]) == 1
    assert "has not converged" in capsys.readouterr().err
    assert main(["compare", str(updated), "--csv", "table.csv"]) == 0
    evidence = np.loadtxt("table.csv", delimiter=",", skiprows=1, usecols=1)
    assert abs(evidence - jd.load_posterior(short).log_marginal_likelihood) < 0.3
    np.testing.assert_array_equal(*(jd.load_posterior(path).explained.cells for path in (updated, short)))


def test_a_mod_file_with_a_macro_is_estimated_and_found_again(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(files / "tiny.csv", ".")
    (tmp_path / "ar.mod").write_text(
        "var growth; varexo e; parameters rho; rho = 0.5;\n"
        "model(linear); growth = (1 - rho)*@{mean} + rho*growth(-1) + e; end;\n"
        "shocks; var e = 1; end; varobs growth;\n"
        "estimated_params; rho, beta_pdf, 0.5, 0.2; end; estimation(datafile='tiny.csv');\n"
    )
    status = main(f"estimate ar.mod -D mean=2 --wide-start 10 {MH_WORDS}".split())
    assert status == (0 if jd.load_posterior("save").converged else 3)
    path = runs.find_run("save")
    assert "mean=2" in path.name and "wide=10" in path.name
    model = jd.Run.open(path).model
    assert jd.load_posterior(path, model).model.wide_start == 10


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("estimate an_schorfeide", "Did you mean 'an_schorfheide'"),
        ("estimate an_schorfheide --subspec ss3", "takes no --subspec"),
        ("estimate an_schorfheide -D a=1", "macro variable"),
        ("estimate an_schorfheide --draws 0", "draws must be"),
        ("estimate an_schorfheide --vintage 151127", "no file data_151127"),
        ("estimate an_schorfheide --out broken.py", "broken.py"),
        ("estimate an_schorfheide --resume --overwrite", "not both"),
        ("estimate an_schorfheide --mode broken.py", "Cannot read"),
        ("estimate broken.py", "line 2: NameError"),
        ("estimate missing.py", "no model file"),
        ("report .", "no saved estimation"),
    ],
)
def test_user_errors_are_messages(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.py").write_text("x = 1\nmodel = nothing\n")
    assert main(words.split()) == 1
    assert message in capsys.readouterr().err


def test_a_dsge_var_is_saved_like_any_model(tiny, data, tmp_path):
    var = jd.var.DSGEVAR(tiny, lags=1, weight=1.0)
    posterior = jd.estimate(var, data, out=plain(tmp_path), method="smc", draws=50, progress=False)
    assert "var=1" in runs.find_run(tmp_path).name
    assert repr(jd.load_posterior(tmp_path, var)) == repr(posterior)
    with pytest.raises(jd.ModelError, match="lambda was 1 and is now 2"):
        jd.load_posterior(tmp_path, var.replace(weight=2.0))
