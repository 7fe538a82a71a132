"""What normalize has to tell of the input: the rows that the inventory leaves out, and files that disagree."""

import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.engine.inventory import names_of
from pmuclean.frames.spans import STRETCH_S, Spans
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.cleaning import INGESTED, NORMALIZED
from pmuclean.lake.conditions import among, during, on_days
from pmuclean.readers.source import excerpt
from pmuclean.stages.deliveries import EXCLUDED, key, known_files
from pmuclean.stages.run import Run

_MANY_FRAMES = 10  # of a PMU in 30 s, or all that it has there; a concentrator's repeats disagree now and then


def count_excluded(run: Run, spans: Spans) -> int:
    """Give each file, PMU and day a row of `rejects`. Gives their rows in the spans."""
    inventory, days = run.config.pmu, [str(day) for day in spans.by_day()]
    names = [name for pmu_id, own in inventory.items() if own.exclude for name in names_of(inventory, pmu_id)]
    keys = ["path", "digest", "pmu_id", "date"]
    packed = run.lake.rows(INGESTED, on_days(spans) & among("pmu_id", names), [*keys, "stretch", "n_rows"])
    rows = [
        row | {"reason": EXCLUDED, "n_rows": row["n_rows_sum"], "example": str(row["date"])}
        for row in packed.group_by(keys).aggregate([("n_rows", "sum")]).to_pylist()
    ]
    run.lake.replace(
        REJECTS, pa.Table.from_pylist(rows, REJECTS.schema), among("reason", [EXCLUDED]) & among("example", days)
    )
    return sum(packed.filter(during(INGESTED, spans).arrow)["n_rows"].to_pylist())


def warn_of_rivals(run: Run, spans: Spans) -> None:
    rows = run.lake.rows(NORMALIZED, during(NORMALIZED, spans), ["pmu_id", "stretch", "n_conflict", "n_kept"])
    enough = pc.max_element_wise(pc.min_element_wise(rows["n_kept"], _MANY_FRAMES), 1)
    if not len(rows := rows.filter(pc.greater_equal(rows["n_conflict"], enough))):
        return
    contested = {(row["pmu_id"], row["stretch"]): row["n_conflict"] for row in rows.to_pylist()}
    ids = {name: pmu_id for pmu_id, _ in contested for name in names_of(run.config.pmu, pmu_id)}
    time = Spans((int(at.timestamp()), int(at.timestamp()) + STRETCH_S) for _, at in contested)
    paths = {key(file): file["path"] for own in known_files(run.lake).values() for file in own}
    sources: dict[tuple[str, object], set[str]] = {}
    for row in run.lake.rows(
        INGESTED, during(INGESTED, time) & among("pmu_id", ids), ["pmu_id", "stretch", "path", "digest"]
    ).to_pylist():
        sources.setdefault((ids[row["pmu_id"]], row["stretch"]), set()).add(paths.get(key(row), row["path"]))
    rivals: dict[tuple[str, ...], dict[str, int]] = {}
    for (pmu_id, at), n_frames in contested.items():
        if len(own := sources.get((pmu_id, at), ())) > 1:
            counts = rivals.setdefault(tuple(sorted(own)), {})
            counts[pmu_id] = counts.get(pmu_id, 0) + n_frames
    for files, counts in rivals.items():
        named = ", ".join(excerpt(pmu_id) for pmu_id in sorted(counts)[:5]) + " and more" * (len(counts) > 5)
        run.warn(
            f"{' and '.join(files)} disagree on {sum(counts.values()):,} frames of {named}, and the lake cannot know "
            "which is right. Take the wrong one out with `pmuclean withdraw FILE`."
        )
