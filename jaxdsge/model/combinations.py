"""Which features combine. This one table gives both the refusals and the manual's page.

Any two features that it does not name together work together.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from jaxdsge.errors import ModelError
from jaxdsge.model.filtering import has_jumps, is_of_higher_order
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

    def named_in(self, model: "Model") -> str:
        return self.words(model) if self.words else self.name


CONSTRAINT = Feature(
    "a constraint",
    lambda model: model.constraints,
    "For the model in which it never binds, use model.without_constraints or --no-constraints.",
    lambda model: f"the constraint {', '.join(constraint.name for constraint in model.constraints)}",
)
GIVEN_DURATIONS = Feature(
    "given durations of spells",
    lambda model: any(constraint.durations is not None for constraint in model.constraints),
    "Leave them out, so that the filter finds them.",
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
    "Leave the choice of the filter to the model.",
)
REGIMES = Feature("regimes", lambda model: model.regimes)
LATE_SHOCKS = Feature("shocks that start at a date", lambda model: model.shock_starts)
DATED_SCALES = Feature("dated scales", lambda model: model.scales)
RANDOM_SCALES = Feature(
    "Student-t shocks or stochastic volatility",
    lambda model: model.has_latent_scales,
    "Use model.with_normal_shocks, or dated scales.",
)
CORRELATED_SCALED_SHOCK = Feature(
    "a correlation of such a shock",
    lambda model: _correlated_and_scaled(model),
    "Or write what the two share as a shock of its own.",
    lambda model: f"the correlation of {' and '.join(_correlated_and_scaled(model)[0])}",
)
PREFILTER = Feature("prefilter", lambda model: model.demeaned, "Drop it, and give the series constants.")
SLOW_TREND = Feature(
    "a trend in a series of a lower frequency",
    lambda model: any(model.span_of(name) > 1 for name in model.observation_trends),
)
TRENDS = Feature("observation_trends", lambda model: model.observation_trends)
VAGUE_START = Feature(
    "a wide or diffuse start",
    lambda model: model.wide_start is not None or model.diffuse_start,
    "Observe stationary series, and drop that start.",
)
WIDE_START = Feature("a wide start", lambda model: model.wide_start is not None)
MIXED_FREQUENCIES = Feature(
    "mixed frequencies", lambda model: any(series.frequency for series in model.series)
)
BOUNDED_INVERSION = Feature(
    "the inversion filter under a constraint",
    lambda model: model.constraints and model.filtering.kind == "inversion",
    "Use the piecewise Kalman filter, which is the default.",
)
FILTERED_REGIMES = Feature(
    "spells that the Kalman filter finds",
    lambda model: has_jumps(model) and (model.filtering.kind != "inversion" or model.diffuse_start),
    "Give the spells' lengths with with_durations, or use the inversion filter without a diffuse start.",
)
LOWER_BOUND = Feature("a lower bound", bounded_series)
TRENDING_RATE = Feature(
    "an observation trend in the policy rate",
    lambda model: model.policy_rate and model.policy_rate.observable in model.observation_trends,
    "Put the trend in the equations, as a neutral rate that is a random walk.",
)
AVERAGED_RATE = Feature(
    "a policy rate that is observed only as an exact average",
    lambda model: (
        (rate := model.policy_rate)
        and rate.observable not in model.measurement_errors
        and any(each.name == rate.observable and each.aggregation == "average" for each in model.series)
    ),
    "Observe the rate in every period, or give it a measurement error.",
)

DATA = Feature("data")
SAMPLED_SCALES = Feature("the estimation of Student-t shocks or stochastic volatility")
ANNOUNCED = Feature("announced shocks", without="Or let the shocks be surprises.")
POLICY = Feature("another policy")
KNOWN_PATH = Feature("the known path of a varexo_det")
DOUBTED_POLICY = Feature(
    "a policy that lasts for good and is not fully credible", without="Let the policy end after some periods."
)
SMOOTHED_VARIANCES = Feature("smoothed variances", without="Use draws, and their bands.")
SHOCK_DECOMPOSITION = Feature("a shock decomposition")
VARIANCE_DECOMPOSITION = Feature("a variance decomposition")
MOMENTS = Feature("theoretical moments")
FILTERED_MOMENTS = Feature("filtered moments", without="hp_filter=0 turns a file's filter off.")
COUNTERFACTUAL = Feature("a counterfactual")
FORECAST_ERRORS = Feature("forecast errors")
PREDICTIVE_DENSITIES = Feature("predictive densities")
TRACK_RECORD = Feature("a track record")
MODE_AT_EACH_ORIGIN = Feature(
    "a track record from the mode", without='Pass "posterior" (--estimate posterior), or an estimate.'
)
IDENTIFICATION = Feature("the check of identification")
DSGE_VAR = Feature("a DSGE-VAR")
GMM = Feature("GMM", without='Use method="smm".')
MODE = Feature("a mode", without="Or sample the posterior, with no mode, start or search given.")
SMC = Feature("SMC", without="Or sample by HMC, NUTS or Metropolis-Hastings, and update no earlier run.")
FIXED_PROPOSAL = Feature("the fixed proposal, or a given covariance", without="Or let the warm-up find one.")


def _correlated_and_scaled(model: "Model") -> list[tuple[str, str]]:
    scaled = {*model.student_t, *model.stochastic_volatility}
    return [pair for pair in model.correlations if scaled & set(pair)]


class Refusal(NamedTuple):
    """None of the `first` features can be combined with any of the `second`."""

    first: tuple[Feature, ...]
    second: tuple[Feature, ...]
    reason: str
    only_with: Feature | None = None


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
        (VAGUE_START,),
        (HIGHER_ORDER, PARTICLE_FILTER),
        "these filters need states that are known or can be drawn, and such a start has no distribution "
        "that data come from",
        only_with=DATA,
    ),
    Refusal(
        (INVERSION_FILTER,),
        (WIDE_START,),
        "it solves each period's series for that period's shocks, so it must know the states before them",
        only_with=DATA,
    ),
    Refusal(
        (BOUNDED_INVERSION,),
        (MIXED_FREQUENCIES,),
        "it solves each period's series for that period's shocks and spells, so it must see a series for "
        "each shock",
        only_with=DATA,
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
        only_with=DATA,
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
        "it matches the moments under normal shocks, and random scales change the variances",
    ),
    Refusal(
        (RANDOM_SCALES,),
        (MODE, MODE_AT_EACH_ORIGIN, SMC),
        "the parameters alone have no density that can be computed, and so no mode and no weights",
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


def require_combinable(model: "Model", *asked: Feature) -> None:
    """Refuse the model's own features and those that are `asked` of it, if the table names two together."""

    def is_there(feature: Feature) -> bool:
        return feature in asked or bool(feature.is_in and feature.is_in(model))

    for refusal in REFUSALS:
        first, second = (next(filter(is_there, side), None) for side in (refusal.first, refusal.second))
        if first and second and (refusal.only_with is None or is_there(refusal.only_with)):
            subject = first.named_in(model)
            remedy = " ".join(filter(None, (first.without, second.without))) or "Drop one of the two."
            raise ModelError(
                f"{subject[0].upper()}{subject[1:]} cannot be combined with {second.named_in(model)}: "
                f"{refusal.reason}. {remedy}"
            )
