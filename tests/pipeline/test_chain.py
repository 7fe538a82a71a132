"""Blocks that are carried from stage to stage get the input that they would have read."""

from dataclasses import dataclass

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans
from pmuclean.simulate import Scenario, simulate
from pmuclean.stages import chain, pipeline
from tests.pipeline.lakes import START, assert_same, cli, table, write


@dataclass(frozen=True)
class Row:
    stretch_s: int
    seen: int = 0


@dataclass(frozen=True)
class Digest:
    """Each row becomes a digest of all that its Block was given."""

    margin_s: int

    def __call__(self, start_s, rows, writer):
        seen = hash(tuple(rows))
        return [Row(row.stretch_s, seen) for row in rows if 0 <= row.stretch_s - start_s < BLOCK_S], {"seen": seen}


def within(rows, start_s, stop_s):
    return [row for row in rows if start_s <= row.stretch_s < stop_s]


@given(st.sets(st.integers(0, 120)), st.sets(st.integers(0, 12)), st.sampled_from([90, 330]))
def test_a_carried_block_sees_what_a_stage_alone_would(stretches, others, margin_s):
    stored = [Row(index * STRETCH_S) for index in sorted(stretches)]
    known = Spans((row.stretch_s, row.stretch_s + 1) for row in stored).aligned(BLOCK_S)
    own = [start_s for start_s in known.starts(BLOCK_S) if start_s // BLOCK_S not in others]
    steps = [Digest(30), Digest(30), Digest(margin_s)]

    def source(spans):
        for start_s in spans.starts(BLOCK_S):
            yield [row for span in spans for row in within(within(stored, *span), start_s, start_s + BLOCK_S)]

    (carried,) = chain._run_task("", steps, source, known, own)
    rows = stored
    for step, written in zip(steps, carried, strict=True):
        alone = {
            start_s: step(start_s, within(rows, start_s - step.margin_s, start_s + BLOCK_S + step.margin_s), None)
            for start_s in known.starts(BLOCK_S)
        }
        assert written.counts.items() <= {start_s: counts for start_s, (_, counts) in alone.items()}.items()
        assert others or written.counts.keys() == alone.keys()
        rows = [row for result, _ in alone.values() for row in result]
    assert list(carried[0].counts) == own


def test_one_command_gives_the_tables_of_four_and_does_no_block_twice(spark, tmp_path, monkeypatch):
    """An hour across midnight, with a batch for each day."""
    scenario = Scenario(n_pmus=2, duration_s=3600, fps=1, start=START - pd.Timedelta(minutes=43), n_events=0)
    source = write(simulate(scenario).frames(), tmp_path / "hour.parquet")
    quick = ["--set", "detect.method=rules", "--set", "fill.method=line"]
    for stage in ("ingest", "normalize", "detect", "fill"):
        assert cli("stage", stage, *[source][: stage == "ingest"], "--lake", tmp_path / "four", *quick) == 0

    n_read, n_carried = [], []

    def counting(*arguments):
        own, *later = results = chain.run_steps(*arguments)
        n_read.append(len(own.counts))
        n_carried.extend(len(written.counts) for written in later)
        return results

    monkeypatch.setattr("pmuclean.stages.run.run_steps", counting)
    monkeypatch.setattr(pipeline, "DAY_S", 1)
    assert cli("clean", source, "--lake", tmp_path / "one", *quick) == 0
    assert_same(tmp_path / "one", tmp_path / "four")
    assert sum(n_read) + sum(n_carried) == 3 * 12 and sum(n_carried) >= 8
    done = table(tmp_path / "one", "runs").query("status == 'done'")["stage"].tolist()
    assert done[:5] == ["ingest", "normalize", "detect", "fill", "normalize"]
