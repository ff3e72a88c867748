"""Paths fit Windows, and what is stored under the longer names of release 0.1.0 is still found."""

import hashlib
import os
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal

import jaxdsge as jd
from jaxdsge.cli import COMMANDS, main
from jaxdsge.store import paths, runs
from jaxdsge.store.paths import Outputs

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
ROOT = Path("/" + "r" * 79)
NAMES = (
    st.text() | st.text("ab.", min_size=25, max_size=300) | st.sampled_from(["aux", "NUL.x", "com1", "a."])
)
MH = {"method": "mh", "draws": 100, "warmup": 200, "block_size": 50, "progress": False}


@given(NAMES, NAMES, NAMES, st.dictionaries(NAMES, NAMES), st.sampled_from(list(COMMANDS)))
def test_any_name_fits_under_a_folder_of_80_characters(name, subspec, stem, codes, command):
    outputs = Outputs.under(ROOT, name, subspec).with_codes(codes)
    partial = f".{'0' * 32}.partial"
    result = outputs.path(command, "figures", f"responses_to_{stem}", ".pdf")
    for path in (result, result.with_name(partial), runs.work_folder(outputs.posterior_file) / partial):
        assert len(str(path)) < 260 and len(str(path.parent)) < 248
        for part in path.parts[1:]:
            assert not re.search(r'[<>:"/\\|?*\x00-\x1f]|[. ]$|^(aux|nul|com1)(\.|$)', part, re.IGNORECASE)
    assert outputs.mode_file.name == outputs.posterior_file.name.replace("posterior", "mode", 1)


@pytest.mark.parametrize("name", ["aux", "NUL.x", "com1"])
def test_no_folder_has_the_name_of_a_device(name):
    assert Outputs.under(ROOT, name, "ss0").folder.parent.name.partition(".")[0] != name.partition(".")[0]


def test_names_that_are_cut_stay_apart():
    def path(name="", stem="", code=""):
        outputs = Outputs.under(ROOT, "m" * 50 + name, "ss0").with_codes({"a": "a" * 60, "z": f"z{code}"})
        return outputs.path("irf", "raw", "s" * 55 + stem, ".h5")

    assert len({path(), path(name="1"), path(stem="1"), path(code="1")}) == 4


def test_a_former_folder_is_kept(tmp_path):
    former = tmp_path / "output_data" / ("m" * 50) / "ss0"
    assert Outputs.under(tmp_path, "m" * 50, "ss0").folder != former
    former.mkdir(parents=True)
    assert Outputs.under(tmp_path, "m" * 50, "ss0").folder == former


def test_a_run_under_its_former_name_resumes(files, tmp_path):
    folder = shutil.copytree(files / "format_1/demeaned", tmp_path / "run")
    stored, tag = runs.find_run(folder), "t" * 60
    former = stored.with_name(stored.name.replace("_warmup", f"_tag={tag}_warmup"))
    runs.work_folder(stored).rename(runs.work_folder(former))
    before = jd.load_posterior(stored.rename(former)).to_array()
    where = jd.Settings(output_root=folder, tag=tag, figures=False)
    resumed = jd.estimate(jd.load_mod(files / "demeaned.mod"), out=where, resume=True, **MH)
    assert_array_equal(resumed.to_array()[:, :50], before)
    assert runs.find_run(folder) == former and runs.read_header(former).finished


def test_a_former_name_that_was_itself_cut_is_found(tmp_path):
    outputs = Outputs.under(tmp_path, "m", "ss0").with_codes(dict.fromkeys("abc", "x" * 60))
    ending = "".join(f"_{name}={'x' * 60}" for name in "abc")
    name = f"posterior{ending[:150]}-{hashlib.sha256(ending.encode()).hexdigest()[:8]}.h5"
    assert len(outputs.posterior_file.name) < len(name)
    outputs.posterior_file.parent.mkdir(parents=True)
    outputs.posterior_file.with_name(name).touch()
    assert outputs.posterior_file.name == name


def test_a_run_is_refused_just_when_its_longest_path_would_not_fit(tiny, data, tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "path_limit", lambda: len(str(tmp_path)) + 178)
    where = jd.Settings(output_root=tmp_path, tag="t" * 60, figures=False)
    with monkeypatch.context() as patch:
        patch.setattr("jaxdsge.workflow.job.Job._first_steps", lambda _: pytest.fail("work began"))
        with pytest.raises(jd.JaxdsgeError, match="1 characters too long for Windows"):
            jd.estimate(tiny, data, out=where, **MH)
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(paths, "path_limit", lambda: len(str(tmp_path)) + 179)
    written, replace = [], os.replace
    monkeypatch.setattr(Path, "replace", lambda *both: written.extend(both) or replace(*both))
    jd.estimate(tiny, data, out=where, **MH)
    lengths = [len(str(path)) for path in [*written, *tmp_path.rglob("*")] if path.is_relative_to(tmp_path)]
    assert max(lengths) == paths.path_limit()


@pytest.mark.parametrize(
    "words", ["irf an_schorfheide", "var an_schorfheide", "match an_schorfheide", "pool a.h5 b.h5"]
)
def test_commands_refuse_a_folder_without_room(words, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paths, "path_limit", lambda: len(str(tmp_path)) + 60)
    assert main([*words.split(), "--out", str(tmp_path)]) == 1
    assert "too long for Windows" in capsys.readouterr().err and not list(tmp_path.iterdir())
