# The public names. `__init__.py` reads this file to load each of them on first use.

from . import data as data, models as models, plot as plot, pools as pools, var as var
from .analysis import (
    Between as Between,
    Result as Result,
    counterfactual as counterfactual,
    forecast as forecast,
    forecast_errors as forecast_errors,
    forecast_revision as forecast_revision,
    impulse_responses as impulse_responses,
    moments as moments,
    nowcast as nowcast,
    predictive_densities as predictive_densities,
    shock_decomposition as shock_decomposition,
    simulate as simulate,
    smooth as smooth,
    variance_decomposition as variance_decomposition,
    volatility as volatility,
)
from .analysis.solutions import explain as explain, solve as solve, steady_state as steady_state
from .data import build_data as build_data, check_units as check_units, load_data as load_data
from .dynamics import (
    log_likelihood as log_likelihood,
    log_posterior as log_posterior,
    log_prior as log_prior,
    roots as roots,
)
from .dynare import load_mod as load_mod
from .errors import (
    DataError as DataError,
    JaxdsgeError as JaxdsgeError,
    JaxdsgeWarning as JaxdsgeWarning,
    ModelError as ModelError,
)
from .estimation import (
    Match as Match,
    check_identification as check_identification,
    compare_models as compare_models,
    determinate_share as determinate_share,
    find_mode as find_mode,
    log_density as log_density,
    match_moments as match_moments,
    match_responses as match_responses,
    prior_predictive as prior_predictive,
    sample as sample,
    sample_prior as sample_prior,
    track_record as track_record,
)
from .filters import StateSpace as StateSpace, kalman_filter as kalman_filter
from .inference import (
    Mode as Mode,
    Posterior as Posterior,
    Sampling as Sampling,
    use_cpu_cores as use_cpu_cores,
)
from .model import (
    Canonical as Canonical,
    Data as Data,
    DerivedValue as DerivedValue,
    Estimable as Estimable,
    Model as Model,
    Observable as Observable,
    Parameter as Parameter,
    Policy as Policy,
    PolicyRate as PolicyRate,
    Reporting as Reporting,
    ahead as ahead,
    apply as apply,
    average_ahead as average_ahead,
    exp as exp,
    find_root as find_root,
    log as log,
    priors as priors,
    sqrt as sqrt,
    steady as steady,
    transforms as transforms,
)
from .report import moment_table as moment_table, write_report as write_report
from .solvers import Perturbation as Perturbation, Solution as Solution, gensys as gensys
from .status import Status as Status
from .store import (
    Settings as Settings,
    load_mode as load_mode,
    load_posterior as load_posterior,
    load_result as load_result,
)
from .system import (
    balanced_growth as balanced_growth,
    canonical_form as canonical_form,
    state_names as state_names,
    state_space as state_space,
)
from .workflow import Run as Run, check_model as check_model, estimate as estimate

__version__: str
