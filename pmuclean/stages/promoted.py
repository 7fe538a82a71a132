"""The forecaster that has earned a place in the filler."""

from pmuclean.forecast.blackouts import BlackoutForecaster
from pmuclean.frames.contracts import Forecaster
from pmuclean.lake.models import MODELS, promoted_model, read_models
from pmuclean.spark.lake import Lake


def promoted_forecaster(lake: Lake) -> Forecaster | None:
    """The promoted model, if there is one. It travels to tasks as arrays, and imports torch when first called."""
    if not lake.exists(MODELS) or (promoted := promoted_model(lake.root)) is None:
        return None
    training_id, name = promoted
    lake.versions_read[MODELS.name] = lake.version(MODELS)
    return BlackoutForecaster(read_models(lake.root, training_id, [name])[0], training_id)
