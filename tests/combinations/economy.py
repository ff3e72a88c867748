"""A small New Keynesian economy that can have any features of the table, written down in several ways.

A feature is absent, real, or neutral: declared, but in a form that should change nothing. Above first order
the Phillips curve gains powers of the exogenous demand, so that the pruned solution is the exact one.
"""

import dataclasses
import functools
import math

import numpy as np
import pandas as pd

import jaxdsge as jd
from jaxdsge.model import combinations as table
from jaxdsge.requests.file_options import ExperimentRequest, FileOptions

PAST, HORIZON, PRESAMPLE = 16, 4, 4
DATES = pd.period_range("2000Q1", periods=PAST + HORIZON, freq="Q")
# The rows in which things happen. The announced regime starts within the forecast.
COST_STARTS, SLUMP, SCALED, REGIME, ANNOUNCEMENT, ANNOUNCED_REGIME = 2, 5, 7, 9, PAST - 2, PAST + 1
KNOWN_TAX = (0.0, -0.05, -0.05)

SHOCKS, OBSERVABLES = ("demand", "cost", "policy"), ("output", "inflation", "rate")
STEADY = {"y": 0.3, "pi": 0.5, "r": 0.25, "d": 0.0, "trend": 0.0}
ERRORS = {"output": 0.2, "inflation": 0.1, "rate": 0.2}
MEANS = {"output": 0.7, "inflation": -0.3, "rate": 0.05}
SLOPE, RATE = 0.1, 0.5  # of the trend in output; the observed rate at the steady state
RANGES = {
    "sigma": (0.4, 0.6),
    "kappa": (0.03, 0.06),
    "phi": (1.6, 2.0),
    "gap": (0.2, 0.4),
    "inertia": (0.3, 0.5),
    "rho": (0.6, 0.7),
    "demand": (0.05, 0.07),
    "cost": (0.06, 0.1),
    "policy": (0.06, 0.1),
}
CHANGES = {REGIME: {"phi": 2.4, "target": -0.01}, ANNOUNCED_REGIME: {"kappa": 0.02, "target": 0.01}}

RESTATEMENTS = frozenset({"a spare variable", "a spare unit root", "other units", "another order"})
WITH_A_NEUTRAL_FORM = (
    *(table.CONSTRAINT, table.LOWER_BOUND, table.GIVEN_DURATIONS, table.FLOOR, table.HIGHER_ORDER),
    *(table.DIFFUSE_START, table.REGIMES, table.ANNOUNCED_REGIMES, table.LATE_SHOCKS, table.DATED_SCALES),
    *(table.RANDOM_SCALES, table.CORRELATED_SHOCKS, table.MEASUREMENT_ERRORS, table.TRENDS),
    *(table.MIXED_FREQUENCIES, table.PREFILTER),
)


@functools.lru_cache(maxsize=32)
def _first_of(economy):
    """Equal economies share one model."""
    return economy


@dataclasses.dataclass(frozen=True)
class Economy:
    seed: int
    real: frozenset = frozenset()
    neutral: frozenset = frozenset()
    restated: frozenset = frozenset()
    key: int = 0  # of whatever is simulated
    drift: float = 0.1  # of the unit root that a diffuse start brings

    def replace(self, **changes):
        return _first_of(dataclasses.replace(self, **changes))

    def adding(self, *features):
        return self.replace(real=self.real | set(features))

    def has(self, *features):
        return not self.real.isdisjoint(features)

    def declares(self, *features):
        return not (self.real | self.neutral).isdisjoint(features)

    def random(self, purpose):
        return np.random.default_rng([self.seed, *purpose.encode()])

    # What the economy is

    @functools.cached_property
    def values(self):
        rng = self.random("parameters")
        values = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
        is_curved = self.has(table.HIGHER_ORDER)
        return values | {"target": 0.0, "square": 0.3 * is_curved, "cube": 0.3 * is_curved * (self.order > 2)}

    @property
    def order(self):
        return 2 + self.seed % 2

    @property
    def growth(self):
        return 0.0 if self.declares(table.HIGHER_ORDER) else self.drift

    @property
    def is_bounded(self):
        return self.has(table.CONSTRAINT, table.LOWER_BOUND, table.GIVEN_DURATIONS)

    @property
    def has_own_constraint(self):
        """Whether the bound is written out with `with_constraint`, and not left to `with_lower_bound`."""
        return self.is_bounded and not self.has(table.LOWER_BOUND)

    @property
    def has_errors(self):
        return self.has(table.MEASUREMENT_ERRORS, table.PARTICLE_FILTER)

    @property
    def has_particles(self):
        is_chosen = self.has_errors and self.declares(table.HIGHER_ORDER)
        return (self.has(table.PARTICLE_FILTER) or is_chosen) and not self.has(table.INVERSION_FILTER)

    @functools.cached_property
    def features(self):
        """All that the table should find in the model."""
        found = set().union(*(feature.with_implied for feature in self.real | self.neutral))
        further = {
            table.MEASUREMENT_ERRORS: self.has_errors,
            table.PARTICLE_FILTER: self.has_particles,
            table.SLOW_TREND: self.declares(table.TRENDS) and self.has(table.MIXED_FREQUENCIES),
            table.FILTERED_REGIMES: self.declares(table.CONSTRAINT, table.LOWER_BOUND)
            and not self.has(table.GIVEN_DURATIONS)
            and (self.declares(table.DIFFUSE_START) or not self.has(table.INVERSION_FILTER)),
        }
        return (found - further.keys()) | {feature for feature, is_there in further.items() if is_there}

    @property
    def presample(self):
        return PRESAMPLE * self.has(table.PRESAMPLE)

    @property
    def regimes(self):
        """The row from which agents know of each, its first row, and its parameters."""
        dated = {table.REGIMES: (REGIME, REGIME), table.ANNOUNCED_REGIMES: (ANNOUNCEMENT, ANNOUNCED_REGIME)}
        return [(*rows, CHANGES[rows[1]]) for feature, rows in dated.items() if self.has(feature)]

    # How it is written down

    @functools.cached_property
    def units(self):
        """By name, what multiplies a variable, a shock, a series or an equation."""
        names = (*STEADY, *SHOCKS, "tax", *OBSERVABLES, "spending", "prices", "rule", "process", "walk")
        factors = 10 ** self.random("units").uniform(-2, 2, len(names))
        units = dict(
            zip(names, factors if "other units" in self.restated else np.ones(len(names)), strict=True)
        )
        if self.has(table.WIDE_START):  # it gives every variable one variance, in whatever units
            units |= dict.fromkeys(STEADY, 1.0)
        return units | {"r_shadow": units["r"], "shadow_rate": units["rate"], "annual": units["output"]}

    def ordered(self, items):
        """Correlated shocks are made orthogonal in their declared order, so those two keep theirs."""
        if isinstance(items, dict):
            return dict(self.ordered(list(items.items())))
        if "another order" not in self.restated:
            return list(items)
        return [*items[2:], *items[:2]] if self.has(table.CORRELATED_SHOCKS) else list(items)[::-1]

    def _gaps(self, x):
        """A function that gives a variable's deviation from the first steady state, in natural units."""
        return lambda name, shift=0: x[name](shift) / self.units[name] - STEADY[name]

    def _rule(self, p, x, e):
        v = self._gaps(x)
        aim = p.phi * v("pi") + p.gap * v("y")
        return p.inertia * v("r", -1) + (1 - p.inertia) * aim + p.target + e.policy / self.units["policy"]

    def _equations(self, p, x, e):
        v, units = self._gaps(x), self.units
        cost = e.cost / units["cost"]
        demand = v("d") + (e.tax / units["tax"] if self.has(table.KNOWN_PATH) else 0.0)
        curve = p.square * v("d") ** 2 + p.cube * v("d") ** 3 if self.has(table.HIGHER_ORDER) else 0.0
        rows = {
            "spending": v("y") - (v("y", 1) - p.sigma * (v("r") - v("pi", 1)) + demand),
            "prices": v("pi") - (0.99 * v("pi", 1) + p.kappa * v("y") + curve + cost),
            "rule": v("r") - self._rule(p, x, e),
            "process": v("d") - (p.rho * v("d", -1) + e.demand / units["demand"]),
        }
        if self.has(table.DIFFUSE_START):
            rows["walk"] = v("trend") - (v("trend", -1) + self.growth + cost)
        rows = {name: row * units[name] for name, row in rows.items()}
        if "a spare variable" in self.restated:
            rows["echo"] = x.echo - (0.5 * x.echo(-1) + 0.2 * x.echo(+1) + v("y"))
        if "a spare unit root" in self.restated:
            rows["total"] = x.total - (x.total(-1) + v("d"))
        return self.ordered(rows)

    def _measurement(self, p, x, e):
        v = self._gaps(x)
        rows = {
            "output": v("y") + (v("trend") if self.has(table.DIFFUSE_START) else 0.0),
            "inflation": 2 + v("pi") + (0.5 * v("pi", 1) if self.has(table.EXPECTATIONS) else 0.0),
            "rate": RATE + 4 * v("r"),
        }
        return self.ordered({name: row * self.units[name] for name, row in rows.items()})

    @functools.cached_property
    def model(self):
        units = self.units
        variables = [name for name in STEADY if name != "trend" or self.has(table.DIFFUSE_START)]
        variables += ["echo"] if "a spare variable" in self.restated else []
        variables += ["total"] if "a spare unit root" in self.restated else []
        sds = self.ordered({name: self.values[name] * units[name] for name in SHOCKS})
        priors = {"rho": jd.priors.Beta(0.65, 0.1)}
        declared = {
            "variables": self.ordered(variables),
            "shocks": sds,
            "parameters": self.ordered(
                [jd.Parameter(n, value, priors.get(n)) for n, value in self.values.items() if n not in SHOCKS]
            ),
            "equations": self._equations,
            "measurement": self._measurement,
            "policy_rate": jd.PolicyRate("rate", "policy", self.floor * units["rate"]),
            "presample": self.presample,
            "diffuse_start": self.declares(table.DIFFUSE_START),
            "wide_start": 1.0 if self.has(table.WIDE_START) else None,
        }
        if self.declares(table.HIGHER_ORDER):
            levels = {name: STEADY.get(name, 0.0) * units.get(name, 1.0) for name in variables}
            declared |= {"steady_state": lambda p: levels, "order": self.order}
        if self.has(table.KNOWN_PATH):
            path = tuple((row + 1, "tax", value * units["tax"]) for row, value in enumerate(KNOWN_TAX))
            asked = FileOptions(experiment=ExperimentRequest(known_shocks=path))
            declared |= {"shocks": sds | {"tax": 0.0}, "file_options": asked}
        model = jd.Model("economy", **declared, **self._of_series(), **self._of_shocks())
        return self._with_filter(self._with_bound(self._with_scales(self._with_regimes(model))))

    @property
    def floor(self):
        """The unforeseen one, in natural units."""
        return 0.1 if self.has(table.FLOOR) else -100 if self.declares(table.FLOOR) else -math.inf

    def _of_series(self):
        units, declared = self.units, {"series": []}
        if self.has_errors or self.declares(table.MEASUREMENT_ERRORS):
            declared["measurement_errors"] = {n: sd * units[n] * self.has_errors for n, sd in ERRORS.items()}
        if self.declares(table.TRENDS, table.TRENDING_RATE):
            name = "rate" if self.has(table.TRENDING_RATE) else "output"
            declared["observation_trends"] = {name: SLOPE * units[name] * self.has(table.TRENDS)}
        if self.has(table.MIXED_FREQUENCIES):
            name = "rate" if self.has(table.AVERAGED_RATE) else "output"
            declared["series"] = [jd.Observable(name, frequency="annual", aggregation="average")]
        elif self.declares(table.MIXED_FREQUENCIES):  # an annual series that is not observed
            declared["series"] = [jd.Observable("annual", frequency="annual", aggregation="sum")]
            declared["pseudo_measurement"] = lambda p, x, e: {"annual": self._measurement(p, x, e)["output"]}
        return declared

    def _of_shocks(self):
        declared = {}
        if self.declares(table.CORRELATED_SHOCKS):
            is_real = self.has(table.CORRELATED_SHOCKS)
            declared["correlations"] = {("demand", "cost"): 0.4} if is_real else {("cost", "policy"): 0.0}
        if self.declares(table.LATE_SHOCKS):
            first = DATES[COST_STARTS] if self.has(table.LATE_SHOCKS) else DATES[0] - 8
            declared |= {"shock_starts": {"cost": first}, "observable_starts": {"inflation": first}}
        return declared

    def _with_regimes(self, model):
        values = dict(self.values)
        for feature, row in ((table.REGIMES, REGIME), (table.ANNOUNCED_REGIMES, ANNOUNCED_REGIME)):
            if self.declares(feature):
                values |= CHANGES[row] if self.has(feature) else {}
                changed = CHANGES[row] if self.has(feature) else ["phi" if row > REGIME else "kappa"]
                model = model.with_regime(DATES[row], {name: values[name] for name in changed})
        if self.declares(table.ANNOUNCED_REGIMES):
            model = model.with_announcement(DATES[ANNOUNCEMENT])
        return model

    def _with_scales(self, model):
        if self.declares(table.PREFILTER) and (self.has(table.PREFILTER) or not self.has(table.TRENDS)):
            model = model.replace(demeaned=True)
        if self.declares(table.DATED_SCALES):
            model = model.with_scale(DATES[SCALED], 2.0 if self.has(table.DATED_SCALES) else 1.0, decay=0.8)
        if self.declares(table.RANDOM_SCALES):
            is_apart = self.has(table.CORRELATED_SHOCKS) and not self.has(table.CORRELATED_SCALED_SHOCK)
            name = "policy" if is_apart else "demand"
            model = model.with_student_t(name).with_stochastic_volatility(name)
            dof, size = (8.0, 0.2) if self.has(table.RANDOM_SCALES) else (1e20, 1e-10)
            model = model.fix(
                **{f"dof_{name}": dof, f"vol_size_{name}": size, f"vol_persistence_{name}": 0.8}
            )
        return model

    def _with_bound(self, model):
        if self.declares(table.LOWER_BOUND):
            model = model.with_lower_bound(0.0 if self.has(table.LOWER_BOUND) else -100 * self.units["rate"])
        if self.has_own_constraint:
            model = model.with_constraint(
                "by_hand",
                lambda p, x, e: {"rule": self._gaps(x)("r") + RATE / 4},
                binds=lambda p, x, e: self._gaps(x)("r") < -RATE / 4,
                relaxes=lambda p, x, e: self._rule(p, x, e) > -RATE / 4,
            )
        if self.neutral & {table.CONSTRAINT, table.GIVEN_DURATIONS}:
            model = model.with_constraint(
                "slack",
                lambda p, x, e: {"prices": self._gaps(x)("pi") + 100},
                binds=lambda p, x, e: self._gaps(x)("pi") < -100,
            )
        if self.declares(table.GIVEN_DURATIONS):
            real = "by_hand" if self.has_own_constraint else "lower_bound"
            for name in [constraint.name for constraint in model.constraints]:
                lengths = self.truth.durations[:PAST] * (name == real)
                model = model.with_durations(dict(zip(DATES[:PAST], lengths.tolist(), strict=True)), name)
        return model

    def _with_filter(self, model):
        if self.has(table.INVERSION_FILTER):
            return model.with_filter("inversion")
        return model.with_filter("particle", particles=100 + 7 * self.key) if self.has_particles else model

    # What happened in it

    @property
    def truth(self):
        from tests.combinations.foresight import true_history

        return true_history(Economy(self.seed, self.real, drift=self.growth))

    def params(self, periods=PAST):
        """With the paths of any random scales, over data of so many periods."""
        logs = self.random("scales").normal(0, 0.3, (2, PAST)) * self.has(table.RANDOM_SCALES)
        paths = zip(self.model.path_names, np.exp(logs[:, self.presample : periods]), strict=False)
        # The particle filter takes its random numbers from the parameters' first seven digits.
        return {"rho": self.values["rho"] + 1e-7 * self.key * self.has_particles} | dict(paths)

    @functools.cached_property
    def cells(self):
        """By observable, its data in natural units."""
        rng = self.random("errors")
        errors = {name: rng.normal(0, sd, PAST) * self.has_errors for name, sd in ERRORS.items()}
        # A rate below its floor has no consistent spell unless the other series show the slump too.
        errors["rate"] = np.where(self.truth.durations[:PAST] > 0, abs(errors["rate"]), errors["rate"])
        cells = {name: self.truth.series[name][:PAST] + error for name, error in errors.items()}
        if self.has(table.MIXED_FREQUENCIES):
            name = "rate" if self.has(table.AVERAGED_RATE) else "output"
            cells[name] = np.pad(
                cells[name].reshape(-1, 4).mean(axis=1, keepdims=True),
                ((0, 0), (3, 0)),
                constant_values=np.nan,
            ).ravel()
        if self.has(table.MISSING_DATA):
            cells["output"][[3 * PRESAMPLE - 1, PAST - 1]] = cells["inflation"][[SLUMP, 10]] = np.nan
            cells["rate"][[3, 10]] = np.nan
        if self.has(table.LATE_SHOCKS):
            cells["inflation"][:COST_STARTS] = np.nan
        return cells

    @property
    def means(self):
        return {name: mean * self.has(table.PREFILTER) for name, mean in MEANS.items()}

    def data(self, periods=PAST, revised=0.0):
        """`revised` is added to one cell."""
        names = self.model.observables
        units, means = (np.array([own[name] for name in names]) for own in (self.units, self.means))
        values = np.column_stack([self.cells[name][:periods] for name in names]) - means
        values[12, names.index("inflation")] += revised
        taken_out = means * units if self.declares(table.PREFILTER) else None
        return jd.Data(values * units, names, DATES[0], means=taken_out)
