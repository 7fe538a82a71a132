"""When each PMU reported: its periods in `pmus`, and the long pauses between them."""

import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.engine.daily import from_micros, in_micros
from pmuclean.frames.channels import in_order
from pmuclean.frames.clock import MICROS, frame_time_us, nearest_frame
from pmuclean.frames.quality import Method, Quality
from pmuclean.frames.spans import STRETCH_S, day_of
from pmuclean.lake.cleaning import PMUS, REPAIRS

PAUSE = Quality.PAUSE.name.lower()


def periods(normalized: pa.Table) -> pa.Table:
    """Rows of `pmus` from whole days of `normalized`: a PMU's rows, joined until its rate changes or it pauses."""
    if not len(normalized):
        return PMUS.schema.empty_table()
    listed = pc.binary_join(normalized["channels"], ",")
    rows = in_micros(normalized.drop_columns("channels").append_column("channels", listed))
    rows = rows.sort_values(["date", "pmu_id", "first_ts"], ignore_index=True)
    before = rows.groupby(["date", "pmu_id"])[["last_ts", "fps"]].shift()
    paused = rows["first_ts"] - before["last_ts"] - MICROS / rows["fps"] > STRETCH_S * MICROS + 1
    rows["period"] = (paused | (rows["fps"] != before["fps"])).fillna(True).cumsum()
    joined = rows.groupby("period").agg(
        dict.fromkeys(("date", "pmu_id", "fps", "first_ts"), "first")
        | {"last_ts": "max"}
        | dict.fromkeys(("n_kept", "n_duplicate", "n_conflict"), "sum")
    )
    votes = rows.groupby(["period", "nominal_hz"]).size().sort_values(ascending=False, kind="stable").reset_index()
    joined["nominal_hz"] = votes.groupby("period")["nominal_hz"].first()
    sent = rows[["period", "channels"]].drop_duplicates().groupby("period")["channels"]
    joined["channels"] = sent.agg(lambda lists: ",".join(in_order(",".join(lists).split(","))))
    return from_micros(PMUS, joined)


def long_pauses(pmus: pa.Table, longer_than_s: float) -> pa.Table:
    """Rows of `repairs` for each long pause between two periods of a PMU, dated by the pause's end."""
    rows = in_micros(pmus).sort_values(["pmu_id", "first_ts"])
    rows["last_before"] = rows.groupby("pmu_id")["last_ts"].shift()
    rows = rows[(rows["first_ts"] - rows["last_before"] > longer_than_s * MICROS).fillna(False)]
    pauses = []
    for row in rows.to_dict("records"):
        fps = row["fps"]
        first, last = nearest_frame(row["last_before"], fps) + 1, nearest_frame(row["first_ts"], fps) - 1
        if last - first + 1 > fps * longer_than_s:
            pause = {"start_ts": frame_time_us(first, fps), "end_ts": frame_time_us(last, fps)}
            pause |= {"date": day_of(last // fps), "pmu_id": row["pmu_id"], "n_frames": last - first + 1}
            pause |= {"reason": PAUSE, "method": Method.NONE.name.lower()}
            pauses += [pause | {"channel": channel} for channel in row["channels"].split(",")]
    return pa.Table.from_pylist(pauses, REPAIRS.schema)
