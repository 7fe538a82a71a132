"""Tell a device that hangs from a link whose lost frames were padded with the frame before. Both are `frozen`."""

from collections.abc import Sequence
from datetime import date, timedelta

from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import BLOCK_S, Spans
from pmuclean.lake.cleaning import REPAIRS
from pmuclean.lake.conditions import among, during
from pmuclean.lake.reader import Location, read_table
from pmuclean.lake.summaries import QUALITY_5MIN, fault_column

_FROZEN = fault_column(Quality.FROZEN)
_LONGEST_PADDING = timedelta(seconds=1)  # a link loses frames in short bursts; a device hangs for longer


def padded_pmus(lake: Location, days: Sequence[date], pmu_ids: Sequence[str]) -> set[str]:
    """Those whose frozen runs are mostly short, in the five minutes in which each has most frozen values."""
    if not pmu_ids:
        return set()
    where = during(QUALITY_5MIN, Spans.of_days(days)) & among("pmu_id", pmu_ids)
    counts = read_table(lake, QUALITY_5MIN, ["ts", "pmu_id", _FROZEN], where=where).to_pandas()
    counts = counts.groupby(["pmu_id", "ts"], as_index=False)[_FROZEN].sum()
    padded: set[str] = set()
    for start, worst in counts.loc[counts.groupby("pmu_id")[_FROZEN].idxmax()].groupby("ts"):
        end, frozen = start + timedelta(seconds=BLOCK_S), among("reason", [Quality.FROZEN.name.lower()])
        columns = ["pmu_id", "start_ts", "end_ts"]
        runs = read_table(lake, REPAIRS, columns, start, end, list(worst["pmu_id"]), frozen).to_pandas()
        lengths = (runs["end_ts"] - runs["start_ts"]).groupby(runs["pmu_id"]).median()
        padded.update(lengths.index[lengths < _LONGEST_PADDING])
    return padded
