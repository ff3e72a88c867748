"""The bundled data and the pinned download."""

import hashlib
from types import SimpleNamespace

import numpy as np
import pytest
from statsmodels.datasets import macrodata
from statsmodels.tsa.filters.hp_filter import hpfilter

import jaxdsge as jd
from jaxdsge.data import default_data, default_file, defaults, population_growth
from jaxdsge.requests.file_options import DataRequest, FileOptions


def test_the_bundled_data_are_made_from_macrodata():
    raw = macrodata.load_pandas().data
    people = hpfilter(raw["pop"], 1600)[1]
    expected = np.c_[100 * np.log(raw.realgdp / people).diff(), 400 * np.log(raw.cpi).diff(), raw.tbilrate]
    model = jd.models.an_schorfheide()
    data = default_data(model)
    np.testing.assert_allclose(data.values, expected[2:], atol=1e-8, rtol=0)
    assert (str(data.start), str(data.dates[-1])) == ("1959Q3", "2009Q3")
    growth = np.log(hpfilter(raw["pop"][2:], 1600)[1]).diff()
    np.testing.assert_allclose(population_growth(default_file(model)), growth, atol=1e-11)


def test_the_pinned_vintage_is_the_reference_file(server, reference):
    server.script = [(200, (reference / "m990/data_151127.h5").read_bytes())]
    assert default_data(jd.models.m990(), start="1965Q1").values.shape == (203, 12)


def test_a_download_is_checked_cached_and_credited(server, monkeypatch, capsys, tmp_path):
    pinned = defaults.M990_VINTAGE._replace(sha256=hashlib.sha256(b"right").hexdigest())
    monkeypatch.setattr(defaults, "M990_VINTAGE", pinned)
    model = jd.models.m990()
    server.script = [(200, b"wrong"), (404, b""), (503, b""), (200, b"right"), (200, b"right")]
    for problem in ("checksum", "HTTP 404"):
        with pytest.raises(jd.DataError, match=problem):
            default_file(model)
    assert not (tmp_path / "cache").exists()
    path = default_file(model)
    assert path.read_bytes() == b"right" and "terms" in capsys.readouterr().err
    assert default_file(model) == path and len(server.requests) == 4
    assert server.requests[0][0] == f"/files/{pinned.commit}/save/input_data/data/data_151127.h5"
    path.write_bytes(b"damaged")
    assert default_file(model).read_bytes() == b"right"


def test_offline_says_what_to_do():
    with pytest.raises(jd.DataError, match=r"--data FILE.*`jaxdsge simulate m990`"):
        default_data(jd.models.m990())
    with pytest.raises(jd.DataError, match="No data come with"):
        default_data(jd.models.smets_wouters())


def test_a_model_files_datafile(tmp_path):
    path = tmp_path / "a.m"
    options = FileOptions(data=DataRequest(str(path), first_row=2))
    model = SimpleNamespace(name="m990", observables=["y"], file_options=options)
    with pytest.raises(jd.DataError, match=r"a\.m is not there"):
        default_data(model)
    path.write_text("y = [1 2 3];")
    assert default_data(model).values.tolist() == [[2], [3]]
