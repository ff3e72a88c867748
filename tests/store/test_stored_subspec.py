"""Model 990 is the corrected one by default, and a saved run keeps the one that it was estimated on."""

from pathlib import Path

import pytest

import jaxdsge as jd
from jaxdsge.workflow.model_source import build_model, rebuilt_source


def test_the_default_has_both_corrections():
    assert jd.models.m990() is jd.models.m990("ss3") is not jd.models.m990("ss2")


@pytest.mark.parametrize("source", [{}, {"model": "m990"}, {"model": "m990", "subspec": "ss2"}])
@pytest.mark.parametrize("named", [None, "m990"])
def test_a_run_whose_command_named_no_subspec_keeps_its_own(source, named):
    declared = {"kind": "Model", "name": "m990", "subspec": "ss2", "options": {}}
    rebuilt = rebuilt_source(Path("run.h5"), source, declared, named, {})
    assert build_model(rebuilt).subspec == "ss2"
