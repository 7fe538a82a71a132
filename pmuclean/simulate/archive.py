"""Write a simulated archive to a folder."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet

from pmuclean.simulate.recording import Scenario, parts

_LOG_ERROR_S = 5  # operators note the time by eye


def write_archive(scenario: Scenario, folder: Path, suffix: str = "parquet", with_truth: bool = True) -> int:
    """Write `raw/` and an operator's `events.csv`, and the truth of both, and give the count of raw rows."""
    n_rows = 0
    for part in parts(scenario):
        name = f"pmu_{datetime.fromtimestamp(part.first_frame // scenario.fps, UTC):%Y%m%d_%H%M%S}.{suffix}"
        n_rows += _write(part.table(), folder / "raw" / name)
        if with_truth:
            _write(part.table(truth=True), folder / "truth" / name)
    if with_truth:
        scenario.event_log().to_csv(folder / "truth_events.csv", index=False)
    if with_truth and scenario.faults:
        scenario.fault_log().to_csv(folder / "truth_faults.csv", index=False)
    log = scenario.event_log()
    if len(log):
        late_s = np.random.default_rng([scenario.seed, 4]).uniform(-_LOG_ERROR_S, _LOG_ERROR_S, len(log))
        log["time"] = (log["time"] + (late_s * 1e6).astype("timedelta64[us]")).dt.round("s")
    log.to_csv(folder / "events.csv", index=False)
    return n_rows


def _write(table: pyarrow.Table, path: Path) -> int:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(table, path)
    else:
        pyarrow.parquet.write_table(table, path, use_dictionary=["pmu_id"])
    return len(table)
