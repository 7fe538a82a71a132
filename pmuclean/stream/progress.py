"""What `pmuclean status` says of each stream, from the report that the stream renews every second."""

import time
from typing import Any

from pmuclean.storage.locations import Location
from pmuclean.stream.checkpoint import Checkpoint

_SILENT_S = 60  # a stream that has not reported for so long was killed, or hangs


def progress_of_streams(lake: Location) -> dict[str, dict[str, Any]]:
    """By topic. `state` is `running`, `stopped` or `silent`."""
    streams = {}
    for topic, checkpoint in Checkpoint.all_in(lake).items():
        if report := checkpoint.progress():
            age_s = round(time.time() - report.pop("reported_s"), 1)
            state = "stopped" if not report.pop("running") else "silent" if age_s > _SILENT_S else "running"
            streams[topic] = {"state": state, "report_age_s": age_s, **report}
    return streams


def in_words(topic: str, progress: dict[str, Any]) -> str:
    state = {"running": "running", "stopped": "stopped {:,.0f} s ago", "silent": "killed or stuck for {:,.0f} s"}
    n_behind, lag_s = progress["lag_messages"], progress["lag_s"]
    facts = [
        state[progress["state"]].format(progress["report_age_s"]),
        "the broker does not answer" if n_behind is None else f"lag {n_behind:,} messages",
        "nothing in cleaned_live yet" if lag_s is None else f"cleaned_live {lag_s:,.0f} s behind the clock",
        f"{progress['messages']:,} messages read, {progress['rejected']:,} rows rejected, {progress['late']:,} late",
    ]
    if progress["lost_offsets"]:
        facts.append(f"{progress['lost_offsets']:,} OFFSETS LOST: see `rejects`")
    return f"stream {topic}: {'; '.join(facts)}"
