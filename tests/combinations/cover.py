"""A few economies with many features each, among which every pair of features meets every question.

The pairs are a real feature beside a real one, and beside a neutral one. Asking each pair every question on
its own would take a quarter of an hour.
"""

import functools
import itertools

import numpy as np

from jaxdsge.model import combinations as table
from tests.combinations.economy import WITH_A_NEUTRAL_FORM, Economy

# `with_lower_bound` takes the place of the constraint that is written by hand.
ONE_BOUND = {table.CONSTRAINT, table.LOWER_BOUND}


def is_possible(real, neutral):
    if table.GIVEN_DURATIONS in neutral and real & ONE_BOUND:  # durations are for all constraints or none
        return False
    return not (real >= ONE_BOUND or any({*pair} <= real | neutral for pair in table.ALTERNATIVES))


def economy_with(seed, real, neutral=()):
    """Above first order the filter is not Kalman's, so a linear model is compared under the same filter."""
    economy = Economy(seed, frozenset(real), frozenset(neutral))
    if table.HIGHER_ORDER in economy.neutral:
        economy = economy.replace(drift=0.0).adding(
            table.PARTICLE_FILTER if economy.has_particles else table.INVERSION_FILTER
        )
    return economy


def pairs_in(real, neutral):
    """As (real features, neutral features). A feature with itself stands alone."""
    both = [(frozenset(pair), frozenset()) for pair in itertools.combinations_with_replacement(real, 2)]
    return both + [(frozenset([one]), frozenset([other])) for one in real for other in neutral]


def every_pair():
    pairs = pairs_in(table.OF_A_MODEL, WITH_A_NEUTRAL_FORM)
    return [(real, neutral) for real, neutral in pairs if not real & neutral and is_possible(real, neutral)]


def cover(seed, questions, pairs):
    """Economies, each with its questions. Each is grown greedily from a pair that is still open.

    Questions that are forms of one result in the table, such as a mean and a draw, take turns.
    """
    rng, forms = np.random.default_rng(seed), {}
    for question in questions:
        forms.setdefault(question.asks, []).append(question)

    @functools.cache
    def answered(real, neutral):
        if not is_possible(real, neutral):
            return frozenset()
        economy = economy_with(seed, real, neutral)
        return frozenset(
            asks for asks, (q, *_) in forms.items() if not (q.refusal(economy) or neutral & {*q.minds})
        )

    def gain(features):
        return sum(len(open_[pair] & answered(*features)) for pair in pairs_in(*features) if pair in open_)

    def grown(real, neutral):
        for feature in rng.permutation(table.OF_A_MODEL):
            choices = [(real, neutral)]
            if feature not in real | neutral:
                choices += [(real | {feature}, neutral)]
                choices += [(real, neutral | {feature})] if feature in WITH_A_NEUTRAL_FORM else []
            real, neutral = max(choices, key=gain)
        return real, neutral

    open_, chosen = {pair: answered(*pair) for pair in pairs}, []
    while open_ := {pair: names for pair, names in open_.items() if names}:
        first = list(open_)[rng.integers(len(open_))]
        features, asked = grown(*first), set()
        for pair in open_.keys() & pairs_in(*features):
            asked |= open_[pair] & answered(*features)
            open_[pair] -= answered(*features)
        chosen.append(
            (
                economy_with(seed + len(chosen), *features),
                [own[(seed + len(chosen)) % len(own)] for asks, own in forms.items() if asks in asked],
            )
        )
    return chosen
