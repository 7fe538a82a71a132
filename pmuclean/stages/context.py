"""What the steps need from the lake, beside their Blocks."""

from pmuclean.devices.correct import Correction
from pmuclean.engine.corrections import corrections_of
from pmuclean.engine.steps import Context
from pmuclean.forecast.blackouts import BlackoutForecaster
from pmuclean.frames.channels import PHASE_CHANNELS
from pmuclean.frames.contracts import Forecaster
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.commits import Lake
from pmuclean.lake.devices import DEVICE_CORRECTIONS
from pmuclean.lake.models import MODELS, promoted_model, read_models
from pmuclean.stages.run import Run


def context_of(run: Run) -> Context:
    listed = run.lake.rows(PMUS, columns=["channels"])["channels"].unique().to_pylist()
    phases = run.carried.channels.union(*(names.split(",") for names in listed)).intersection(PHASE_CHANNELS)
    return Context(run.config, corrections_in_force(run.lake), frozenset(phases), promoted_forecaster(run.lake))


def corrections_in_force(lake: Lake) -> tuple[Correction, ...]:
    """What normalize applies, whatever the settings of the command at hand."""
    return corrections_of(lake.rows(DEVICE_CORRECTIONS))


def promoted_forecaster(lake: Lake) -> Forecaster | None:
    """The promoted model, if there is one. It travels to tasks as arrays, and imports torch when first called."""
    if (promoted := promoted_model(lake.root)) is None:
        return None
    lake.files(MODELS)  # so that the journal has its version
    return BlackoutForecaster(read_models(lake.root, promoted[0], [promoted[1]])[0], promoted[0])
