"""Keep the row counts right when a file is read again after some of its days were sealed.

The rows that it gave for those days are final, and still count as kept or duplicate. They are no rejects.
"""

from typing import Any

from pmuclean.engine.journal import spans_from_json, spans_to_json
from pmuclean.frames.spans import Spans
from pmuclean.lake.cleaning import INGESTED
from pmuclean.readers import Reject
from pmuclean.spark.conditions import among, during
from pmuclean.spark.lake import Lake

File = dict[str, Any]  # a row of `files`

_REASON = "on a sealed day"


def final_parts(lake: Lake, files: list[File], sealed: Spans) -> dict[str, File]:
    """By path, for the files that reach into sealed time: their rows of `files`, cut down to that time."""
    files = [file for file in files if spans_from_json(file["spans"]) & sealed]
    n_open: dict[str, int] = {}
    if straddling := [file["path"] for file in files if spans_from_json(file["spans"]) - sealed]:
        unsealed = Spans(span for file in files for span in spans_from_json(file["spans"])) - sealed
        rows = lake.rows(INGESTED, during(INGESTED, unsealed) & among("path", straddling), ["path", "n_rows"])
        n_open = {
            row["path"]: row["n_rows_sum"] for row in rows.group_by("path").aggregate([("n_rows", "sum")]).to_pylist()
        }
    return {
        file["path"]: file
        | {
            "rows_in": file["rows_in"] - n_open.get(file["path"], 0),
            "spans": spans_to_json(spans_from_json(file["spans"]) & sealed),
            "fingerprint": "" if file["path"] in straddling else file["fingerprint"],  # so that it is due
        }
        for file in files
    }


def without_final(rejects: list[Reject], n_final: int) -> list[Reject]:
    """The rejects, less the rows that the lake took before the seal. Whose the others are is no longer known."""
    late = [reject for reject in rejects if reject.reason == _REASON]
    if not n_final or not late:
        return rejects
    n_new = sum(reject.n_rows for reject in late) - n_final
    others = [reject for reject in rejects if reject.reason != _REASON]
    return [*others, Reject(None, _REASON, n_new, late[-1].example)] if n_new > 0 else others
