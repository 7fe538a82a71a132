"""Every table of a lake, in the order in which the stages write them."""

from pmuclean.lake.bookkeeping import FILES, REJECTS, RUNS
from pmuclean.lake.cleaning import CLEANED, FLAGGED, INGESTED, NORMALIZED, PMUS, QUALITY_CODES, REPAIRS
from pmuclean.lake.devices import DEVICE_CORRECTIONS, DEVICE_EVIDENCE, DEVICE_FAULTS
from pmuclean.lake.events import EVENT_TENSORS, EVENTS
from pmuclean.lake.models import EVALUATIONS, MODELS
from pmuclean.lake.operator import INVENTORY, MARKS, SETTINGS
from pmuclean.lake.problems import PMU_PROBLEMS
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.lake.summaries import CLEANED_1MIN, CLEANED_1S, QUALITY_5MIN, QUALITY_DAILY

WRITTEN_BY = {
    "ingest": (INGESTED, FILES, REJECTS),
    "normalize": (NORMALIZED, PMUS, DEVICE_CORRECTIONS, INVENTORY),
    "detect": (FLAGGED, DEVICE_FAULTS, DEVICE_EVIDENCE),
    "fill": (CLEANED, REPAIRS, CLEANED_1S, CLEANED_1MIN, QUALITY_5MIN, QUALITY_DAILY, QUALITY_CODES, PMU_PROBLEMS),
    "window": (EVENTS, EVENT_TENSORS),
    "train": (MODELS,),
    "evaluate": (EVALUATIONS,),
    "stream": (CLEANED_LIVE, STREAMED),
}

TOLD = (SETTINGS, MARKS)  # nothing could make these again, so no version of them is ever deleted
TABLES = (*(table for tables in WRITTEN_BY.values() for table in tables), RUNS, *TOLD)
