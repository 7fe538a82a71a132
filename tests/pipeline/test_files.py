"""A table's files, written, listed, read by Block and replaced, with no Spark job."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pmuclean import PmucleanError
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans, day_of
from pmuclean.lake.cleaning import FLAGGED
from pmuclean.lake.commits import commit, prepared
from pmuclean.lake.parts import write_parts
from pmuclean.spark.conditions import among, during
from pmuclean.spark.lake import Lake
from tests.pipeline.lakes import delta

MIDNIGHT_S = 20_000 * DAY_S
SECONDS = np.arange(MIDNIGHT_S - 2 * BLOCK_S, MIDNIGHT_S + 2 * BLOCK_S, STRETCH_S)
SPANS = Spans([(MIDNIGHT_S - 420, MIDNIGHT_S - 330), (MIDNIGHT_S - 60, MIDNIGHT_S + 90)])
INSIDE = [second for second in SECONDS if SPANS & Spans([(second, second + 1)])]


def verdicts(seconds, pmu_id):
    rows = [{"date": day_of(int(second)), "stretch": int(second) * MICROS, "pmu_id": pmu_id} for second in seconds]
    return pa.Table.from_pylist(rows, FLAGGED.schema)


def keys(rows):
    return sorted(zip(rows["stretch"].cast(pa.int64()).to_numpy() // MICROS, rows["pmu_id"].to_pylist(), strict=True))


@pytest.mark.parametrize("merged", [False, True])
def test_a_task_reads_the_rows_of_each_block(tmp_path, merged):
    lake = Lake(None, tmp_path)
    lake.append(FLAGGED, verdicts(np.random.default_rng(0).permutation(SECONDS), "A"))
    for file in tmp_path.glob("flagged/date=*/*.parquet") if merged else []:  # as `maintain` leaves them
        rows = pq.ParquetFile(file).read()
        pq.write_table(rows.take(np.random.default_rng(0).permutation(len(rows))), file, row_group_size=7)
    found = [keys(pa.Table.from_batches(batches)) for batches in lake.packed(FLAGGED, SPANS).read(SPANS)]
    blocks = SPANS.starts(BLOCK_S)
    assert found == [[(second, "A") for second in INSIDE if 0 <= second - start_s < BLOCK_S] for start_s in blocks]


def test_replacing_takes_only_the_rows_that_meet_the_condition_and_only_their_files(tmp_path):
    lake = Lake(None, tmp_path)
    for pmu_id in ("it's", "B", None):
        lake.append(FLAGGED, verdicts(SECONDS, pmu_id))
    before = set(delta(tmp_path, "flagged").file_uris())
    lake.replace(FLAGGED, verdicts(INSIDE[:1], "C"), during(FLAGGED, SPANS) & among("pmu_id", ["it's"]))
    counts = lake.rows(FLAGGED).group_by("pmu_id").aggregate([([], "count_all")]).to_pydict()
    n_rows = len(SECONDS)
    assert dict(zip(*counts.values(), strict=True)) == {"it's": n_rows - len(INSIDE), "B": n_rows, None: n_rows, "C": 1}
    assert len(before & set(delta(tmp_path, "flagged").file_uris())) == 4


def test_through_hadoop_commits_outlast_a_checkpoint_and_none_overwrites_another(spark, mounted, tmp_path):
    lake = Lake(spark, mounted)
    for second in SECONDS[:11]:
        lake.append(FLAGGED, verdicts([second], "A"))
    assert list(tmp_path.glob("flagged/_delta_log/*.checkpoint.parquet"))
    behind = prepared(mounted, FLAGGED)
    lake.append(FLAGGED, verdicts(SECONDS[11:], "A"))
    with pytest.raises(PmucleanError, match="at the same moment"):
        commit(behind, write_parts(mounted, FLAGGED, verdicts(SECONDS, "B")))
    expected = [(second, "A") for second in SECONDS]
    assert keys(lake.rows(FLAGGED)) == keys(lake.read(FLAGGED).toArrow()) == expected


def test_a_place_that_cannot_be_written_is_named(source):
    with pytest.raises(PmucleanError, match="cannot be written"):
        write_parts(str(source), FLAGGED, verdicts(SECONDS, "A"))
