"""Which features combine. This one table gives both the refusals and the manual's page.

Any two features that `REFUSALS` does not name together work together. A new feature goes in `OF_A_MODEL` or
`RESULTS`, unless it is a special case of one there, and needs a case in tests/combinations.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from jaxdsge.errors import ModelError
from jaxdsge.model.filtering import has_jumps, is_of_higher_order, series_with_errors
from jaxdsge.model.lower_bound import bounded_series

if TYPE_CHECKING:
    from jaxdsge.model.model import Model


@dataclasses.dataclass(frozen=True, eq=False)
class Feature:
    """Something that a model declares, if `is_in` tells that; otherwise something that is asked of it."""

    name: str
    is_in: Callable[["Model"], object] | None = None
    without: str = ""  # how to do without it
    words: Callable[["Model"], str] | None = None  # more exact than the name
    implies: tuple["Feature", ...] = ()  # those of which it is a special case

    def named_in(self, model: "Model | None") -> str:
        return self.words(model) if self.words and model else self.name

    @property
    def with_implied(self) -> set["Feature"]:
        return {self}.union(*(other.with_implied for other in self.implies))


CONSTRAINT = Feature(
    "a constraint",
    lambda model: model.constraints,
    "For the model in which it never binds, use model.without_constraints or --no-constraints.",
    lambda model: f"the constraint {', '.join(constraint.name for constraint in model.constraints)}",
)
LOWER_BOUND = Feature("a lower bound", bounded_series, implies=(CONSTRAINT,))
GIVEN_DURATIONS = Feature(
    "given durations of spells",
    lambda model: any(constraint.durations is not None for constraint in model.constraints),
    "Leave them out, so that the filter finds them.",
    implies=(CONSTRAINT,),
)
FLOOR = Feature(
    "an unforeseen floor", lambda model: model.policy_rate and math.isfinite(model.policy_rate.floor)
)
HIGHER_ORDER = Feature(
    "second or third order",
    is_of_higher_order,
    "Use model.with_order(1), or --order 1.",
    lambda model: f"order {model.order}",
)
INVERSION_FILTER = Feature(
    "the inversion filter",
    lambda model: model.filtering.kind == "inversion",
    "Leave the choice of the filter to the model.",
)
PARTICLE_FILTER = Feature(
    "the particle filter",
    lambda model: model.filtering.kind == "particle",
    "Choose another filter.",
)
WIDE_START = Feature(
    "a wide start",
    lambda model: model.wide_start is not None,
    "Observe stationary series, and drop that start.",
)
DIFFUSE_START = Feature("a diffuse start", lambda model: model.diffuse_start, WIDE_START.without)
PRESAMPLE = Feature("a presample", lambda model: model.presample)
REGIMES = Feature("regimes", lambda model: model.regimes)
ANNOUNCED_REGIMES = Feature(
    "announced regimes", lambda model: any(regime.announced for regime in model.regimes), implies=(REGIMES,)
)
LATE_SHOCKS = Feature("shocks that start at a date", lambda model: model.shock_starts)
DATED_SCALES = Feature("dated scales", lambda model: model.scales)
RANDOM_SCALES = Feature(
    "Student-t shocks or stochastic volatility",
    lambda model: model.has_latent_scales,
    "Use model.with_normal_shocks.",
)
CORRELATED_SHOCKS = Feature("correlated shocks", lambda model: model.correlations)
MEASUREMENT_ERRORS = Feature("measurement errors", series_with_errors)
EXPECTATIONS = Feature("observed expectations")
TRENDS = Feature("observation_trends", lambda model: model.observation_trends)
MIXED_FREQUENCIES = Feature(
    "mixed frequencies", lambda model: any(series.frequency for series in model.series)
)
MISSING_DATA = Feature(
    "missing data",
    without="Choose a start and end between which every series is complete, or leave the series out.",
)
PREFILTER = Feature(
    "demeaned data (prefilter)", lambda model: model.demeaned, "Drop it, and give the series constants."
)

OF_A_MODEL = (
    *(CONSTRAINT, LOWER_BOUND, GIVEN_DURATIONS, FLOOR, HIGHER_ORDER),
    *(INVERSION_FILTER, PARTICLE_FILTER, WIDE_START, DIFFUSE_START, PRESAMPLE),
    *(REGIMES, ANNOUNCED_REGIMES, LATE_SHOCKS, DATED_SCALES, RANDOM_SCALES, CORRELATED_SHOCKS),
    *(MEASUREMENT_ERRORS, EXPECTATIONS, TRENDS, MIXED_FREQUENCIES, MISSING_DATA, PREFILTER),
)

# Special cases of those.
CORRELATED_SCALED_SHOCK = Feature(
    "a correlation of such a shock",
    lambda model: _correlated_and_scaled(model),
    "Or write what the two share as a shock of its own.",
    lambda model: f"the correlation of {' and '.join(_correlated_and_scaled(model)[0])}",
    implies=(CORRELATED_SHOCKS,),
)
SLOW_TREND = Feature(
    "a trend in a series of a lower frequency",
    lambda model: any(model.span_of(name) > 1 for name in model.observation_trends),
    implies=(TRENDS, MIXED_FREQUENCIES),
)
FILTERED_REGIMES = Feature(
    "spells that the Kalman filter finds",
    lambda model: has_jumps(model) and (model.filtering.kind != "inversion" or model.diffuse_start),
    "Give the spells' lengths with with_durations, or use the inversion filter without a diffuse start.",
    implies=(CONSTRAINT,),
)
TRENDING_RATE = Feature(
    "an observation trend in the policy rate",
    lambda model: model.policy_rate and model.policy_rate.observable in model.observation_trends,
    "Put the trend in the equations, as a neutral rate that is a random walk.",
    implies=(TRENDS,),
)
AVERAGED_RATE = Feature(
    "a policy rate that is observed only as an exact average",
    lambda model: (
        (rate := model.policy_rate)
        and rate.observable not in model.measurement_errors
        and any(each.name == rate.observable and each.aggregation == "average" for each in model.series)
    ),
    "Observe the rate in every period, or give it a measurement error.",
    implies=(MIXED_FREQUENCIES,),
)
SAMPLED_SCALES = Feature(
    "the estimation of Student-t shocks or stochastic volatility", implies=(RANDOM_SCALES,)
)

# Of each of these pairs a model has one at most, since either takes the other's place.
ALTERNATIVES = (
    (FLOOR, LOWER_BOUND),
    (GIVEN_DURATIONS, FILTERED_REGIMES),
    (INVERSION_FILTER, PARTICLE_FILTER),
    (WIDE_START, DIFFUSE_START),
)

RESPONSES = Feature("impulse responses")
MOMENTS = Feature("theoretical moments")
FILTERED_MOMENTS = Feature(
    "filtered moments", without="hp_filter=0 turns a file's filter off.", implies=(MOMENTS,)
)
VARIANCE_DECOMPOSITION = Feature("a variance decomposition")
SIMULATION = Feature("a simulation")
LIKELIHOOD = Feature("the likelihood")
HISTORY = Feature("smoothed history")
SMOOTHED_VARIANCES = Feature("smoothed variances", without="Use draws, and their bands.")
SHOCK_DECOMPOSITION = Feature("a shock decomposition")
COUNTERFACTUAL = Feature("a counterfactual")
VOLATILITY = Feature("volatility by date")
FORECAST = Feature("a forecast")
NOWCAST = Feature("a nowcast")
CONDITIONS = Feature("a conditional forecast")
SCENARIO = Feature("a scenario")
FORESEEN_FLOOR = Feature("a forecast with a foreseen floor", implies=(CONSTRAINT,))
ANNOUNCED = Feature("announced shocks", without="Or let the shocks be surprises.")
KNOWN_PATH = Feature("the known path of a varexo_det")
POLICY = Feature("another policy")
REVISION = Feature("the causes of a revision")
FORECAST_ERRORS = Feature("forecast errors")
PREDICTIVE_DENSITIES = Feature("predictive densities")
TRACK_RECORD = Feature("a track record")
IDENTIFICATION = Feature("the check of identification")
DSGE_VAR = Feature("a DSGE-VAR")
GMM = Feature("GMM", without='Use method="smm".')
SMM = Feature("SMM")
MATCHED_RESPONSES = Feature("matching of responses")
MODE = Feature("a mode", without="Or sample the posterior, with no mode, start or search given.")
METROPOLIS = Feature("Metropolis-Hastings")
HMC = Feature("HMC or NUTS", without='Or sample with method="mh" or "smc".')
FIXED_PROPOSAL = Feature("the fixed proposal, or a given covariance", without="Or let the warm-up find one.")
SMC = Feature("SMC", without="Or sample by HMC, NUTS or Metropolis-Hastings, and update no earlier run.")
MARGINAL_LIKELIHOOD = Feature("a marginal likelihood", without="Or compare predictive densities.")

RESULTS = (
    *(RESPONSES, MOMENTS, FILTERED_MOMENTS, VARIANCE_DECOMPOSITION, SIMULATION),
    *(LIKELIHOOD, HISTORY, SMOOTHED_VARIANCES, SHOCK_DECOMPOSITION, COUNTERFACTUAL, VOLATILITY),
    *(FORECAST, NOWCAST, CONDITIONS, SCENARIO, FORESEEN_FLOOR, ANNOUNCED, KNOWN_PATH, POLICY),
    *(REVISION, FORECAST_ERRORS, PREDICTIVE_DENSITIES, TRACK_RECORD),
    *(IDENTIFICATION, DSGE_VAR, GMM, SMM, MATCHED_RESPONSES),
    *(MODE, HMC, METROPOLIS, FIXED_PROPOSAL, SMC, MARGINAL_LIKELIHOOD),
)

# Special cases of those.
DATA = Feature("data")  # any result that filters them
DOUBTED_POLICY = Feature(
    "a policy that lasts for good and is not fully credible",
    without="Let the policy end after some periods.",
    implies=(POLICY,),
)
SLOW_VAR_SERIES = Feature(
    "a series of a lower frequency", without="Leave it out of the VAR's series.", implies=(MIXED_FREQUENCIES,)
)
TRENDING_VAR_SERIES = Feature(
    "a series with an observation trend", without="Use its growth.", implies=(TRENDS,)
)
MODE_AT_EACH_ORIGIN = Feature(
    "a track record from the mode",
    without='Pass "posterior" (--estimate posterior), or an estimate.',
    implies=(TRACK_RECORD,),
)


def _correlated_and_scaled(model: "Model") -> list[tuple[str, str]]:
    scaled = {*model.student_t, *model.stochastic_volatility}
    return [pair for pair in model.correlations if scaled & set(pair)]


class Refusal(NamedTuple):
    """None of the `first` features can be combined with any of the `second`."""

    first: tuple[Feature, ...]
    second: tuple[Feature, ...]
    reason: str
    only_with: tuple[Feature, ...] = ()

    def applies_to(self, features: set[Feature]) -> bool:
        return bool(features & set(self.first) and features & set(self.second)) and features >= set(
            self.only_with
        )


REFUSALS = (
    Refusal(
        (HIGHER_ORDER,),
        (CONSTRAINT,),
        "a Taylor expansion round the steady state cannot see a kink that lies away from it",
    ),
    Refusal(
        (HIGHER_ORDER,),
        (REGIMES,),
        "pruning splits each state by the order of its distance from one steady state, and a regime has "
        "another",
    ),
    Refusal(
        (HIGHER_ORDER,),
        (LATE_SHOCKS, DATED_SCALES, RANDOM_SCALES),
        "the solution's terms for risk hold for one normal distribution of all shocks to come",
    ),
    Refusal(
        (WIDE_START, DIFFUSE_START),
        (HIGHER_ORDER,),
        "the expansion holds only near the steady state, and such a start lets the first states lie anywhere",
        only_with=(DATA,),
    ),
    Refusal(
        (WIDE_START, DIFFUSE_START),
        (PARTICLE_FILTER,),
        "it draws the first states, and no number of draws covers a start that is meant to say nothing",
        only_with=(LIKELIHOOD,),
    ),
    Refusal(
        (INVERSION_FILTER,),
        (WIDE_START,),
        "it solves each period's series for that period's shocks, so it must know the states before them",
        only_with=(DATA,),
    ),
    Refusal(
        (INVERSION_FILTER,),
        (MIXED_FREQUENCIES,),
        "it solves each period's series for that period's shocks and spells, so it must see a series for "
        "each shock",
        only_with=(DATA, CONSTRAINT),
    ),
    Refusal(
        (INVERSION_FILTER,),
        (MEASUREMENT_ERRORS,),
        "it solves each period's series for that period's shocks, and with errors there are more unknowns "
        "than series",
        only_with=(DATA,),
    ),
    Refusal(
        (LOWER_BOUND,),
        (TRENDING_RATE,),
        "such a line lies below any floor for ever, in the past or in the future, so there is no steady "
        "state at which the floor is slack",
    ),
    Refusal(
        (LOWER_BOUND,),
        (AVERAGED_RATE,),
        "an average at the floor says that earlier periods were at it, and the filter has settled their "
        "regimes by then",
        only_with=(DATA,),
    ),
    Refusal(
        (SAMPLED_SCALES,),
        (FILTERED_REGIMES,),
        "the scales are drawn given the shocks, which is exact only if the spells do not depend on them",
    ),
    Refusal(
        (HIGHER_ORDER,),
        (KNOWN_PATH, ANNOUNCED),
        "the solution is a polynomial in today's states and shocks, and later shocks are not among them",
    ),
    Refusal(
        (HIGHER_ORDER,),
        (POLICY,),
        "pruning splits each state by order under one law of motion and one steady state, and a change of "
        "policy brings others",
    ),
    Refusal(
        (DOUBTED_POLICY,),
        (CONSTRAINT,),
        "agents weigh other spells after each date at which the policy may be dropped, and there is no last "
        "such date from which to solve backwards",
    ),
    Refusal(
        (SMOOTHED_VARIANCES,),
        (CONSTRAINT, HIGHER_ORDER),
        "the states are not normal given the data, so their variances have no closed form",
    ),
    Refusal(
        (COUNTERFACTUAL,),
        (GIVEN_DURATIONS,),
        "those belong to the history that happened, and no equation says what they would be in another",
    ),
    Refusal(
        (IDENTIFICATION,),
        (CONSTRAINT, HIGHER_ORDER),
        "it tests the means and covariances of the series, which tell all about them only if they are normal",
    ),
    Refusal(
        (DSGE_VAR,),
        (CONSTRAINT, HIGHER_ORDER),
        "its prior is the likelihood of data from a linear model with normal shocks",
    ),
    Refusal(
        (DSGE_VAR,),
        (DATED_SCALES, RANDOM_SCALES),
        "the VAR can be integrated out only if its errors have one normal distribution in all periods",
    ),
    Refusal(
        (DSGE_VAR,),
        (SLOW_VAR_SERIES, MISSING_DATA),
        "the VAR can be integrated out only if each series and its lags are seen in every period",
    ),
    Refusal(
        (DSGE_VAR,),
        (TRENDING_VAR_SERIES,),
        "its prior is made of the series' stationary moments, and the mean of this one moves with the date",
    ),
    Refusal(
        (GMM,),
        (REGIMES, LATE_SHOCKS, DATED_SCALES, TRENDS),
        "it matches the moments of one stationary distribution, and here they change with the date",
    ),
    Refusal(
        (GMM,),
        (CONSTRAINT,),
        "it matches moments in closed form, and those of a piecewise linear model have none",
    ),
    Refusal(
        (GMM,),
        (RANDOM_SCALES,),
        "it matches means and covariances, which cannot tell a shock's size from the law of its scales",
    ),
    Refusal(
        (RANDOM_SCALES,),
        (MODE, MODE_AT_EACH_ORIGIN, SMC, MARGINAL_LIKELIHOOD),
        "the parameters alone have no density that can be computed, and so no mode, no weights and "
        "no marginal likelihood",
    ),
    Refusal(
        (RANDOM_SCALES,),
        (FIXED_PROPOSAL,),
        "each step is taken given the scales, so it must fit that density, which has no one mode and is "
        "narrower than the posterior",
    ),
    Refusal(
        (RANDOM_SCALES,),
        (CORRELATED_SCALED_SHOCK,),
        "each scale is drawn given its own shock alone, which is right only if that is independent of the "
        "others",
    ),
    Refusal(
        (PREFILTER,),
        (SLOW_TREND,),
        "the trend loses its mean over all periods, but the series its mean over the few in which it is seen",
    ),
    Refusal((PARTICLE_FILTER,), (HMC,), "its likelihood is a random estimate, which has no gradient"),
    Refusal(
        (PARTICLE_FILTER,),
        (CONSTRAINT,),
        "its particles follow one polynomial of the states and shocks, which has no kink",
    ),
    Refusal(
        (PARTICLE_FILTER,),
        (REGIMES, LATE_SHOCKS, DATED_SCALES, RANDOM_SCALES),
        "its particles follow one solution under one distribution of shocks. These need first order, where "
        "it would only add noise to what the Kalman filter computes exactly",
    ),
)


def require_combinable(model: "Model | None", *asked: Feature) -> None:
    """Refuse the model's own features and those that are `asked` of it, if the table names two together."""

    def is_there(feature: Feature) -> bool:
        return feature in asked or bool(model and feature.is_in and feature.is_in(model))

    for refusal in REFUSALS:
        first, second = (next(filter(is_there, side), None) for side in (refusal.first, refusal.second))
        if first and second and all(map(is_there, refusal.only_with)):
            subject = first.named_in(model)
            others = [each.named_in(model) for each in refusal.only_with if each.is_in]
            remedy = " ".join(filter(None, (first.without, second.without))) or "Drop one of the two."
            raise ModelError(
                f"{subject[0].upper()}{subject[1:]} cannot be combined with "
                f"{' and '.join([second.named_in(model), *others])}: {refusal.reason}. {remedy}"
            )
