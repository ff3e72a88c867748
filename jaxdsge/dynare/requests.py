"""What a file asks for, gathered as its model's `FileOptions`."""

import dataclasses

from jaxdsge.dynare import forecast_inputs, settings
from jaxdsge.dynare.moments import moment_options
from jaxdsge.dynare.reader import ModFile
from jaxdsge.model import Model
from jaxdsge.requests.file_options import (
    ExperimentRequest,
    FileOptions,
    ForecastRequest,
    Simulation,
    SimulationRequest,
)


def stated(file: ModFile) -> FileOptions:
    """Those requests that can be read without the model."""
    hp_filter, bandpass_filter = settings.cycle_filters(file)
    return FileOptions(
        data=settings.data_request(file),
        estimation=dataclasses.replace(settings.estimation_request(file), moments=moment_options(file)),
        simulation=SimulationRequest(hp_filter=hp_filter, bandpass_filter=bandpass_filter),
        forecasts=ForecastRequest(
            unconditional=file.outlooks["forecast"],
            conditional=file.outlooks["conditional_forecast"],
            conditions=tuple((period, name, value) for (period, name), value in file.conditions.items()),
            controlled_shocks=tuple(file.controlled_shocks),
        ),
        experiment=ExperimentRequest(
            surprises=tuple(
                (period, name, value) for (period, name), value in sorted(file.surprises.items())
            ),
            periods=settings.whole_number(file, "simul_periods", least=1),
        ),
    )


def completed(
    options: FileOptions, file: ModFile, at_forecast: ModFile, model: Model, commands: tuple[Simulation, ...]
) -> FileOptions:
    """With the rest, and last of all the notes, to which reading the rest may add."""
    experiment = dataclasses.replace(
        options.experiment,
        history=forecast_inputs.history(file, at_forecast, model),
        known_shocks=forecast_inputs.known_shocks(file, at_forecast),
    )
    unmet = [f"{file.source.where(note.at)}: {note.text}" for note in sorted(file.unmet)]
    unmet += [f"{each.place}: stoch_simul cannot be run. {each.problem}" for each in commands if each.problem]
    return dataclasses.replace(
        options.with_simulations(commands),
        experiment=experiment,
        unmet_commands=tuple(unmet),
        notes=written_notes(file),
        warned_notes=written_notes(file, only_warned=True),
    )


def written_notes(file: ModFile, only_warned: bool = False) -> tuple[str, ...]:
    chosen = (note for note in sorted(file.notes) if note.warn or not only_warned)
    return tuple(dict.fromkeys(f"{file.source.where(note.at)}: {note.text}" for note in chosen))
