"""Add to `marks`, once it is sure that a mark can take effect."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import pyarrow as pa

from pmuclean.engine.marks import REVOKE, Mark, marks_in_force
from pmuclean.errors import PmucleanError
from pmuclean.frames.channels import CHANNELS
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import PMUS
from pmuclean.lake.conditions import NO_ROW
from pmuclean.lake.journal import MARKED
from pmuclean.lake.operator import MARKS
from pmuclean.stages.recorder import Recorder


def add_marks(recorder: Recorder, marks: Sequence[tuple[str, Mark]]) -> list[Mark]:
    """All of them or none. Each comes with its place, for a refusal. Gives them with their numbers."""
    names = {*recorder.lake.rows(PMUS, columns=["pmu_id"])["pmu_id"].unique().to_pylist(), *recorder.config.pmu}
    for place, mark in marks:
        if mark.start_us >= mark.end_us:
            raise PmucleanError(f"{place}: its start is not before its end. The end is the time to stop before.")
        if not any(mark.names(pmu_id, recorder.config.pmu) for pmu_id in names):
            nearest = difflib.get_close_matches(mark.pmu, sorted(names), n=1, cutoff=0)
            cure = f'Did you mean "{nearest[0]}"?' if nearest else "Run `pmuclean clean` first."
            raise PmucleanError(f'{place}: the lake has no PMU "{mark.pmu}". {cure}')
        for pattern in mark.channels:
            if not any(map(replace(mark, channels=(pattern,)).has, CHANNELS)):
                raise PmucleanError(
                    f'{place}: "{pattern}" is no channel. Write freq, v_mag, i_ang_a, "v_*" or the like.'
                )
    last = max(recorder.lake.rows(MARKS, columns=["mark_id"])["mark_id"].to_pylist(), default=0)
    return _append(recorder, [(place, replace(mark, mark_id=last + k)) for k, (place, mark) in enumerate(marks, 1)])


def revoke(recorder: Recorder, mark_ids: Sequence[int], why: str, who: str) -> list[Mark]:
    in_force = {mark.mark_id: mark for mark in marks_in_force(recorder.lake.rows(MARKS))}
    if unknown := [mark_id for mark_id in mark_ids if mark_id not in in_force]:
        raise PmucleanError(f"{recorder.lake.root}: no mark {unknown[0]} is in force. See `pmuclean mark list`.")
    revoked = [replace(in_force[mark_id], verdict=REVOKE, why=why, who=who) for mark_id in dict.fromkeys(mark_ids)]
    return _append(recorder, [(f"mark {mark.mark_id}", mark) for mark in revoked])


def _append(recorder: Recorder, placed: list[tuple[str, Mark]]) -> list[Mark]:
    sealed, marks = recorder.journal.sealed(), [mark for _, mark in placed]
    for place, mark in placed:
        if final := mark.spans & sealed:
            raise PmucleanError(
                f"{place}: the time from {final.in_words()} is sealed, so its originals are gone and it cannot be "
                "cleaned again. Leave that time out."
            )
    rows = [
        vars(mark)
        | {"channels": ",".join(mark.channels) or None, "start_ts": mark.start_us, "end_ts": mark.end_us}
        | {"ts": datetime.now(UTC)}
        for mark in marks
    ]
    if rows:
        recorder.log(MARKED, "done", Spans(span for mark in marks for span in mark.spans))
        recorder.flush()  # first, so that no mark is ever stored without its time being pending
        recorder.lake.replace(MARKS, pa.Table.from_pylist(rows, MARKS.schema), NO_ROW)
    return marks
