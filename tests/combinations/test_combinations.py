"""Every pair of features in the table meets every result: it is refused as the table says, or it is right.

`JAXDSGE_TEST_SEEDS="1 2 3"` tries other economies, with other parameters, data, units and sets of features.
"""

import functools
import os
import re

import pytest

import jaxdsge as jd
from docs import make_combinations
from jaxdsge.model import combinations as table
from tests.combinations.cover import cover, economy_with, every_pair
from tests.combinations.economy import Economy
from tests.combinations.properties import check
from tests.combinations.questions import ESTIMATORS, QUESTIONS, Question

SEEDS = [int(seed) for seed in os.environ.get("JAXDSGE_TEST_SEEDS", "0").split()]
PARTS = 8
NAMES = {feature: name for name, feature in vars(table).items() if isinstance(feature, table.Feature)}
PLAIN = [question for question in QUESTIONS.values() if not question.searches]
SEARCHES = [question for question in QUESTIONS.values() if question.searches]
DECLARATION = Question("declaration", lambda economy: economy.model, ())
SPECIAL_CASES = (
    {table.RANDOM_SCALES, table.CORRELATED_SHOCKS, table.CORRELATED_SCALED_SHOCK},
    {table.LOWER_BOUND, table.TRENDS, table.TRENDING_RATE},
    {table.LOWER_BOUND, table.MIXED_FREQUENCIES, table.AVERAGED_RATE},
    {table.LOWER_BOUND, table.MIXED_FREQUENCIES, table.INVERSION_FILTER},
    {table.PREFILTER, table.TRENDS, table.MIXED_FREQUENCIES},
)


def check_all(economy, questions):
    for question in questions:
        try:
            check(question, economy)
        except Exception as error:
            real, neutral = (sorted(map(NAMES.get, each)) for each in (economy.real, economy.neutral))
            error.add_note(
                f"{question.name} under seed {economy.seed}, with {real} and the neutral {neutral}"
            )
            raise


@functools.cache
def economies(seed):
    return [(Economy(seed), PLAIN), *cover(seed, PLAIN, every_pair())]


@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize("seed", SEEDS)
def test_every_pair_that_combines_gives_every_result(seed, part):
    for economy, questions in economies(seed)[part::PARTS]:
        check_all(economy, questions)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_feature_of_a_stationary_linear_model_can_be_matched(seed):
    """Under a constraint, at a higher order or with a unit root, a search would compile."""
    compiling = {table.CONSTRAINT, table.HIGHER_ORDER, table.DIFFUSE_START}
    alone = [
        (frozenset([each]), frozenset()) for each in table.OF_A_MODEL if not each.with_implied & compiling
    ]
    for economy, questions in cover(seed, SEARCHES, alone):
        check_all(economy, questions)


def refused_cases():
    """For each question and each pair of features that a row names, the first economy that has them."""
    sets = sorted((real for real, neutral in every_pair() if not neutral), key=len) + list(SPECIAL_CASES)
    cases = {}
    for economy in (economy_with(0, real) for real in sets):
        questions = [DECLARATION] if DECLARATION.refusal(economy) else [*QUESTIONS.values(), *ESTIMATORS]
        for question in questions:
            if row := question.refusal(economy):
                named = frozenset(question.features(economy) & {*row.first, *row.second})
                cases.setdefault((row, named, question.name), (economy, question))
    return cases


def test_each_refusal_is_the_tables_and_each_row_is_met():
    cases = refused_cases()
    for (row, *_), (economy, question) in cases.items():
        features = question.features(economy)
        reasons = [re.escape(each.reason) for each in table.REFUSALS if each.applies_to(features)]
        with pytest.raises(jd.JaxdsgeError, match=f"cannot be combined with .*: ({'|'.join(reasons)})\\. "):
            question.call(economy.adding(*question.needs))
            pytest.fail(f"{question.name} is not refused, although {row.reason}")
    met = [(row, named) for row, named, _ in cases]
    unmet = [
        (first.name, second.name)
        for row in table.REFUSALS
        for first in row.first
        for second in row.second
        if not any(own is row and {first, second} <= named for own, named in met)
    ]
    assert unmet == []


def test_every_feature_has_a_case_that_the_table_recognises():
    alone = [economy_with(0, [feature]) for feature in table.OF_A_MODEL]
    plain = Economy(0)
    for feature, economy in zip(table.OF_A_MODEL, alone, strict=True):
        if feature.is_in:
            assert feature.is_in(economy.model) and not feature.is_in(plain.model), feature.name
        else:
            assert economy.data().values.tobytes() != plain.data().values.tobytes(), feature.name
    found = set().union(*(economy.features for economy in alone), *(named for _, named, _ in refused_cases()))
    asked = {feature for question in (*QUESTIONS.values(), *ESTIMATORS) for feature in question.asks}
    assert [name for feature, name in NAMES.items() if feature not in found | asked] == []


def test_the_manuals_page_is_up_to_date():
    is_current = make_combinations.PAGE.read_text(encoding="utf-8") == make_combinations.page()
    assert is_current, "docs/combinations.md is stale. Remake it with `make api`."
