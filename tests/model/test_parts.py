"""A model's declarations, in their four parts."""

import copy
import dataclasses
import inspect

import pytest

import jaxdsge as jd
from jaxdsge.model.parts import ApproximationPart, EquationsPart, ObservationPart, ShocksPart

MODEL = jd.Model(
    variables="y",
    shocks={"e": 1.0, "unused": 0},
    equations=lambda p, x, e: {"y": x.y - 0.5 * x.y(-1) - e.e - e.unused},
    steady_state_guess={"y": 0.0},
    log_variables=False,
    frequency="monthly",
    shock_starts={"e": "2000-03"},
)


def test_every_argument_belongs_to_one_part():
    """`Parts.of` would drop an argument that no part names."""
    parts = (EquationsPart, ObservationPart, ShocksPart, ApproximationPart)
    fields = [field.name for part in parts for field in dataclasses.fields(part)]
    assert len(fields) == len(set(fields))
    others = inspect.signature(jd.Model).parameters.keys() - set(fields)
    assert others == {"name", "subspec", "options", "file_options", "shocks"}


def test_the_model_shows_what_its_parts_hold():
    changed = MODEL.replace(presample=2).with_student_t()
    assert (changed.presample, changed.parts.observation.presample, MODEL.presample) == (2, 2, 0)
    assert changed.student_t == changed.parts.shocks.student_t == changed.active_shocks == ("e",)
    assert changed.has_latent_scales and not MODEL.has_latent_scales
    assert str(changed.parts.shocks.shock_starts["e"]) == "2000-03"
    assert copy.deepcopy(changed).parts is changed.parts


def test_neither_a_model_nor_a_part_changes():
    for owner in (MODEL, MODEL.parts.observation):
        with pytest.raises(dataclasses.FrozenInstanceError):
            owner.presample = 1


def test_replace_refuses_a_name_that_no_part_has():
    with pytest.raises(jd.ModelError, match=r"'presamples'.*presample"):
        MODEL.replace(presamples=1)
