"""DSGE.jl's input_data/user folder is noticed, and decides nothing by itself."""

import shlex
import warnings

import h5py
import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.cli import main

ENDING = "_tiny_ss0_vint=151127.h5"


def fill(root):
    folder = root / "input_data" / "user"
    folder.mkdir(parents=True)
    for name, dataset, values in [
        ("paramsstart.h5", "params", [0.3, 0.8, 2.0]),
        (f"paramsmode{ENDING}", "params", [0.4, 0.9, 2.0]),
        (f"hessian{ENDING}", "hessian", np.diag([50.0, 70.0, 0.0])),
        ("paramsmode_m990_ss2.h5", "params", np.ones(82)),
    ]:
        with h5py.File(folder / name, "w") as file:
            file[dataset] = values
    (folder / "paramsstart_torn.h5").write_text("not HDF5")
    return folder


def said(model, data, root, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mode = jd.estimate(model, data, out=root, mode_only=True, progress=False, **options)
    return mode, "\n".join(str(each.message) for each in caught if "only if you name" in str(each.message))


def test_files_are_offered_and_a_saved_run_stays_as_it_is(tiny, data, tmp_path):
    before, text = said(tiny, data, tmp_path)
    assert not text
    folder = fill(tmp_path)
    after, text = said(tiny, data, tmp_path)
    assert after.params == before.params and len(list(tmp_path.rglob("raw/*.h5"))) == 1
    mode, hessian = (str(folder / f"{stem}{ENDING}") for stem in ("paramsmode", "hessian"))
    assert f"mode={mode!r}, hessian={hessian!r} skips the search and computing the Hessian" in text
    assert "paramsstart.h5' searches from there" in text and "torn.h5' would be refused" in text
    assert "m990_ss2.h5' would be refused. The vector of parameters has shape (82,)" in text
    assert said(tiny, data, tmp_path, mode=mode)[1].splitlines()[1:] == [
        f"  hessian={hessian!r} skips computing the Hessian"
    ]
    assert not said(tiny, data, tmp_path, mode=mode, hessian=hessian)[1]


@pytest.mark.filterwarnings("always::jaxdsge.JaxdsgeWarning")
def test_the_command_line_offers_options_that_work(files, tmp_path, capsys):
    fill(tree := tmp_path / "my tree")
    command = [
        "estimate",
        str(files / "tiny.py"),
        "--data",
        str(files / "tiny.csv"),
        "--mode-only",
        "--quiet",
    ]
    assert main([*command, "--input", str(tree), "--out", str(tmp_path / "first")]) == 0
    offer = next(line for line in capsys.readouterr().err.splitlines() if " skips " in line)
    # These values are taken as they are, and they are no mode.
    assert main([*command, *shlex.split(offer.split(" skips ")[0]), "--out", str(tmp_path / "second")]) == 3
    mode = jd.load_mode(tmp_path / "second")
    assert mode.params == {"rho": 0.4, "sigma": 0.9} and np.diag(mode.hessian).tolist() == [50, 70]
