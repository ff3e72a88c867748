"""All that is demanded of one question in one economy."""

import functools

import numpy as np

import jaxdsge as jd
from jaxdsge.model import combinations as table
from tests.combinations.answers import assert_same, assert_same_but_for_chance
from tests.combinations.economy import RESTATEMENTS
from tests.combinations.questions import answer_to


def check(question, economy, tries=6):
    """A piecewise filter may find no spells that explain some data, and says so. Other data must then do."""
    economy = economy.adding(*question.needs)
    try:
        answer_to(question.call, economy.replace(neutral=frozenset()))
    except jd.ModelError as error:
        if tries == 1 or "no guess of the regimes is borne out" not in str(error):
            raise
        check(question, economy.replace(seed=economy.seed + 1000), tries - 1)
    else:
        _check(question, economy)


def _check(question, economy):
    """The answer is right without the neutral features, and the same with them and when restated."""
    plain = economy.replace(neutral=frozenset())
    answer = answer_to(question.call, plain)
    for name, (values, _) in answer.items():
        assert not np.isinf(values).any(), f"{name} is infinite"
        assert not values.size or not np.isnan(values).all() or name.startswith("dm_"), (
            f"{name} has no number"
        )
    question.demand(plain, answer)

    restated = RESTATEMENTS
    if question.searches:  # the derivatives of a unit root must be compiled
        restated -= {"a spare unit root"}
    other = economy.replace(restated=restated)
    found = answer_to(question.call, other)
    if question.is_drawn:  # other random numbers give another path, which must be as right
        question.demand(other, found)
    elif "simulated" in answer or (economy.has_particles and table.DATA in question.asks):
        # At first order the particles serve the likelihood alone, so only `other` may have any chance in it.
        noisy = other if table.HIGHER_ORDER in economy.neutral else plain
        reruns = (functools.partial(answer_to, question.call, noisy.replace(key=key)) for key in range(1, 13))
        assert_same_but_for_chance(answer, found, answer_to(question.call, noisy), reruns)
    else:
        assert_same(answer, found)
