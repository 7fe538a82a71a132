"""Blocks that are carried from stage to stage get the input that they would have read."""

from dataclasses import dataclass

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pmuclean.engine.loop import run_steps
from pmuclean.engine.steps import Context, Step
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.simulate import Scenario, simulate
from pmuclean.spark.cluster import SparkCluster
from pmuclean.stages import pipeline
from pmuclean.stages.run import Written
from tests.pipeline.lakes import START, assert_same, cli, table, write


@dataclass(frozen=True)
class Row:
    stretch_s: int
    seen: int = 0


def digest(start_s, rows, context, sink):
    """Each row becomes a digest of all that its Block was given."""
    seen = hash(tuple(rows))
    return [Row(row.stretch_s, seen) for row in rows if 0 <= row.stretch_s - start_s < BLOCK_S], {"seen": seen}


def within(rows, start_s, stop_s):
    return [row for row in rows if start_s <= row.stretch_s < stop_s]


@given(st.sets(st.integers(0, 120)), st.sets(st.integers(0, 12)), st.sampled_from([90, 330]))
def test_a_carried_block_sees_what_a_stage_alone_would(stretches, others, margin_s):
    stored = [Row(index * STRETCH_S) for index in sorted(stretches)]
    known = Spans((row.stretch_s, row.stretch_s + 1) for row in stored).aligned(BLOCK_S)
    own = [start_s for start_s in known.starts(BLOCK_S) if start_s // BLOCK_S not in others]
    steps = [Step(str(k), lambda _, s=s: s, dict, (), digest) for k, s in enumerate((30, 30, margin_s))]

    def source(spans):
        for start_s in spans.starts(BLOCK_S):
            yield [row for span in spans for row in within(within(stored, *span), start_s, start_s + BLOCK_S)]

    list(run_steps(steps, Context(None), source, Spans((s, s + BLOCK_S) for s in own), known, None, done := {}))
    rows = stored
    for step in steps:
        reach_s = step.margin_s(None)
        alone = {
            start_s: digest(start_s, within(rows, start_s - reach_s, start_s + BLOCK_S + reach_s), None, None)
            for start_s in known.starts(BLOCK_S)
        }
        assert done[step.name].items() <= {start_s: counts for start_s, (_, counts) in alone.items()}.items()
        assert others or done[step.name].keys() == alone.keys()
        rows = [row for result, _ in alone.values() for row in result]
    assert list(done["0"]) == own


def test_one_command_gives_the_tables_of_four_and_does_no_block_twice(spark, tmp_path, monkeypatch):
    """An hour across midnight, with a batch for each day."""
    scenario = Scenario(n_pmus=2, duration_s=3600, fps=1, start=START - pd.Timedelta(minutes=43), n_events=0)
    source = write(simulate(scenario).frames(), tmp_path / "hour.parquet")
    quick = ["--set", "detect.method=rules", "--set", "fill.method=line"]
    for stage in ("ingest", "normalize", "detect", "fill"):
        assert cli("stage", stage, *[source][: stage == "ingest"], "--lake", tmp_path / "four", *quick) == 0

    n_read, n_carried = [], []

    def counting(self, items, task, per_task=24, spread=SparkCluster.map):
        results = spread(self, items, task, per_task)
        for own, *later in (written.done.values() for written in results if isinstance(written, Written)):
            n_read.append(len(own))
            n_carried.extend(map(len, later))
        return results

    monkeypatch.setattr(SparkCluster, "map", counting)
    monkeypatch.setattr(pipeline, "DAY_S", 1)
    assert cli("clean", source, "--lake", tmp_path / "one", *quick) == 0
    assert_same(tmp_path / "one", tmp_path / "four")
    assert sum(n_read) + sum(n_carried) == 3 * 12 and sum(n_carried) >= 8
    done = table(tmp_path / "one", "runs").query("status == 'done'")["stage"].tolist()
    assert done[:5] == ["ingest", "normalize", "detect", "fill", "normalize"]
