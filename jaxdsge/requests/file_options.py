"""A file's requests, by the job that each belongs to."""

import dataclasses
from typing import Any, Self

from jaxdsge.model.attachment import Attachment

Dated = tuple[tuple[int, str, float], ...]  # (period, name, value). NaN is a value that is not known.


@dataclasses.dataclass(frozen=True)
class DataRequest:
    """The data that the file names, as the defaults of `load_data`."""

    file: str | None = None
    problem: str | None = None  # why `file` may not hold the data that are meant
    sheet: str | None = None  # xls_sheet, by title or number
    cell_range: str | None = None  # xls_range, such as "B1:D200"
    first_row: int = 1
    last_row: int | None = None
    rows: int | None = None
    first_date: str | None = None  # first_obs as a date, in Dynare's notation: 1990Q1, 1990M3, 1990Y
    last_date: str | None = None  # last_obs, likewise
    initial_date: str | None = None  # set_time: the date of the first row of a file that has none
    demean: bool = False
    take_logs: bool = False


@dataclasses.dataclass(frozen=True)
class MomentOptions:
    """The arguments of `match_moments`."""

    moments: tuple[str, ...] = ()
    method: str = "gmm"
    order: int | None = None
    weighting: Any = "optimal"
    lags: int | None = None
    multiple: int = 10
    burn_in: int = 500
    key: Any = 0
    weighting_lags: int | None = None  # of Newey and West's covariance, if the weighting is to take that


@dataclasses.dataclass(frozen=True)
class EstimationRequest:
    """The defaults of `estimate` and `match_moments`."""

    mode_file: str | None = None
    keeps_mode: bool = False  # mode_compute=0 beside a mode_file
    mode_check: bool = False  # plot slices of the posterior through the mode
    moments: MomentOptions | None = None  # of method_of_moments
    parameter_sets: tuple[tuple[str, str], ...] = ()  # (command, its parameter_set), for the first of a kind


@dataclasses.dataclass(frozen=True)
class Extent:
    """How much of each result a file asks for; empty where it does not say."""

    horizon: int = 0  # irf
    lags: int = 0  # ar
    periods: int = 0
    shocks: tuple[str, ...] = ()  # irf_shocks
    share_horizons: tuple[int, ...] = ()  # conditional_variance_decomposition


@dataclasses.dataclass(frozen=True)
class Simulation:
    """One `stoch_simul`. A file that has none gets one at the order of its estimation."""

    order: int
    place: str | None = None
    is_linear: bool = False  # then its order changes no solution
    is_relative: bool = False  # relative_irf
    for_estimates: bool = True  # not so if it comes before the file's estimation
    problem: str | None = None  # why it cannot be carried out
    extent: Extent = Extent()
    has_first_order_variances: bool = False  # as Dynare's theoretical ones are at order 2 without pruning
    # Where the values in force at it are not the model's. A parameter comes as (name, the model's value
    # unless it is estimated, this command's).
    parameters: tuple[tuple[str, float | None, float], ...] = ()
    shock_sds: tuple[tuple[str, Any], ...] = ()
    correlations: tuple[tuple[tuple[str, str], Any], ...] = ()
    in_logs: bool | None = None
    filters: tuple[float | None, tuple[float, float] | None] | None = None  # hp_filter and bandpass_filter

    @property
    def is_plain(self) -> bool:
        """Whether it has the model's own values."""
        return not (self.parameters or self.shock_sds or self.correlations) and self.in_logs is None


@dataclasses.dataclass(frozen=True)
class SimulationRequest:
    """The defaults of solutions, responses, moments and simulations."""

    commands: tuple[Simulation, ...] = ()  # the first stoch_simul, and the first after an estimation
    hp_filter: float | None = None
    bandpass_filter: tuple[float, float] | None = None


@dataclasses.dataclass(frozen=True)
class Outlook:
    """The arguments of `forecast`; empty where the file does not state them."""

    horizon: int = 0
    quantiles: tuple[float, ...] = ()
    from_histval: bool = False  # the command starts there, even if the file has data


@dataclasses.dataclass(frozen=True)
class ForecastRequest:
    """The commands `forecast` and `conditional_forecast`."""

    unconditional: Outlook = Outlook()
    conditional: Outlook = Outlook()
    conditions: Dated = ()  # conditional_forecast_paths, in levels
    controlled_shocks: tuple[str, ...] = ()  # controlled_varexo


@dataclasses.dataclass(frozen=True)
class ExperimentRequest:
    """Where a path starts, and the shocks that it meets. Its first period is 1."""

    # histval, for every lag in the equations. A variable's value is its level, or the log for one of
    # `log_variables`; a shock's is its deviation.
    history: Dated = ()
    known_shocks: Dated = ()  # varexo_det, as deviations from the model's `shock_levels`
    surprises: Dated = ()  # shocks(surprise)
    periods: int | None = None  # simul_periods


@dataclasses.dataclass(frozen=True)
class FileOptions(Attachment):
    """All that a .mod file asks for. Its model carries this as `file_options`."""

    warned_notes: tuple[str, ...] = ()  # those of `notes` that may change the results
    data: DataRequest = DataRequest()
    estimation: EstimationRequest = EstimationRequest()
    simulation: SimulationRequest = SimulationRequest()
    forecasts: ForecastRequest = ForecastRequest()
    experiment: ExperimentRequest = ExperimentRequest()

    def with_simulations(self, commands: tuple[Simulation, ...]) -> Self:
        return dataclasses.replace(self, simulation=dataclasses.replace(self.simulation, commands=commands))

    def at_order(self, order: int) -> Self:
        """An order that the user chose takes the place of the file's."""
        return self.with_simulations(
            tuple(
                dataclasses.replace(
                    each,
                    order=order,
                    problem=None if each.order > 3 else each.problem,
                    has_first_order_variances=False,
                )
                for each in self.simulation.commands
            )
        )


_NONE = FileOptions()


def is_from_file(model: object) -> bool:
    return isinstance(getattr(model, "file_options", None), FileOptions)


def requests_of(model: Any) -> FileOptions:
    """They are empty unless the model comes from a .mod file."""
    return model.file_options if is_from_file(model) else _NONE
