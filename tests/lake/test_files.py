"""A table's files, written, listed, read by Block and replaced, with no Spark job."""

import random
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pytest
from deltalake import write_deltalake
from hypothesis import given
from hypothesis import strategies as st

from pmuclean import PmucleanError
from pmuclean.errors import DamageError
from pmuclean.frames.clock import DAY_S, MICROS
from pmuclean.frames.spans import BLOCK_S, STRETCH_S, Spans, day_of
from pmuclean.lake.cleaning import FLAGGED
from pmuclean.lake.commits import Lake
from pmuclean.lake.conditions import NO_ROW, among, during
from pmuclean.lake.parts import write_parts
from tests.pipeline.lakes import delta, held, in_spark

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
    lake = held(tmp_path)
    lake.replace(FLAGGED, verdicts(np.random.default_rng(0).permutation(SECONDS), "A"), NO_ROW)
    if merged:  # as another program leaves them
        write_deltalake(tmp_path / "flagged", lake.rows(FLAGGED), mode="overwrite")
    found = [keys(pa.Table.from_batches(batches)) for batches in lake.files(FLAGGED, SPANS).by_block(SPANS)]
    blocks = SPANS.starts(BLOCK_S)
    assert found == [[(second, "A") for second in INSIDE if 0 <= second - start_s < BLOCK_S] for start_s in blocks]


def test_replacing_takes_only_the_rows_that_meet_the_condition_and_only_their_files(tmp_path):
    lake = held(tmp_path)
    for pmu_id in ("it's", "B", None):
        lake.replace(FLAGGED, verdicts(SECONDS, pmu_id), NO_ROW)
    before = set(delta(tmp_path, "flagged").file_uris())
    lake.replace(FLAGGED, verdicts(INSIDE[:1], "C"), during(FLAGGED, SPANS) & among("pmu_id", ["it's"]))
    counts = lake.rows(FLAGGED).group_by("pmu_id").aggregate([([], "count_all")]).to_pydict()
    n_rows = len(SECONDS)
    assert dict(zip(*counts.values(), strict=True)) == {"it's": n_rows - len(INSIDE), "B": n_rows, None: n_rows, "C": 1}
    assert len(before & set(delta(tmp_path, "flagged").file_uris())) == 4


def test_through_hadoop_commits_outlast_a_checkpoint_and_none_overwrites_another(spark, mounted, tmp_path):
    lake = held(mounted, spark)
    for second in SECONDS[:11]:
        lake.replace(FLAGGED, verdicts([second], "A"), NO_ROW)
    assert list(tmp_path.glob("flagged/_delta_log/*.checkpoint.parquet"))
    behind = lake.prepared(FLAGGED)
    lake.replace(FLAGGED, verdicts(SECONDS[11:], "A"), NO_ROW)
    with pytest.raises(PmucleanError, match="at the same moment"):
        lake.commit(behind, write_parts(mounted, FLAGGED, verdicts(SECONDS, "B")), [])
    expected = [(second, "A") for second in SECONDS]
    assert keys(lake.rows(FLAGGED)) == keys(in_spark(spark, mounted, "flagged").toArrow()) == expected


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(PmucleanError, match="cannot be written"):
        write_parts(str(tmp_path / "file"), FLAGGED, verdicts(SECONDS, "A"))


def test_a_commit_that_is_overtaken_replaces_what_the_other_left(tmp_path, monkeypatch):
    lake, commit = held(tmp_path), Lake.commit
    for pmu_id in "AB":
        lake.replace(FLAGGED, verdicts(SECONDS, pmu_id), NO_ROW)

    def overtaken(*arguments, **options):
        monkeypatch.undo()
        delta(tmp_path, "flagged").optimize.compact()
        commit(*arguments, **options)

    monkeypatch.setattr(Lake, "commit", overtaken)
    assert lake.replace(FLAGGED, verdicts(SECONDS, "C"), among("pmu_id", ["A"])) == len(SECONDS)
    assert keys(lake.rows(FLAGGED)) == sorted((second, pmu_id) for second in SECONDS for pmu_id in "BC")


def test_a_file_inside_the_replaced_time_goes_unopened(tmp_path):
    (lake := held(tmp_path)).replace(FLAGGED, verdicts(INSIDE[:3], "A"))
    next(tmp_path.glob("flagged/date=*/*.parquet")).write_bytes(b"PAR1")
    lake.replace(FLAGGED, verdicts(INSIDE, "B"), during(FLAGGED, SPANS))
    assert keys(lake.rows(FLAGGED)) == [(second, "B") for second in INSIDE]


@pytest.mark.parametrize("n_bytes", [100, 100_000])
def test_no_flipped_bit_changes_a_row_in_silence(tmp_path, n_bytes):
    """Small files are checked whole, and large ones by their footer and pages."""
    rng, rows = random.Random(0), verdicts(SECONDS[:20], "A")
    codes = pa.array([rng.randbytes(n_bytes) for _ in range(len(rows))])
    (lake := held(tmp_path)).replace(FLAGGED, rows.set_column(rows.column_names.index("codes"), "codes", codes))
    files, path = lake.files(FLAGGED), next(tmp_path.glob("flagged/date=*/*.parquet"))
    true, content = files.rows(), path.read_bytes()
    for place in [*rng.sample(range(len(content)), 40), *rng.sample(range(len(content) - 2000, len(content)), 40)]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 1 << rng.randrange(8)]) + content[place + 1 :])
        assert files.damage(files.files[0]) == "its checksum does not match"
        with suppress(DamageError):
            assert lake.rows(FLAGGED) == true


@given(st.lists(st.sampled_from(["a", "it's", None]), max_size=3), st.lists(st.sampled_from(list(SECONDS)), max_size=4))
def test_a_condition_and_its_opposite_part_the_rows_as_their_spans_say(names, ends):
    rows = pa.concat_tables(verdicts(SECONDS, name) for name in ("a", "it's", None))
    in_time = during(FLAGGED, Spans(zip(ends[::2], ends[1::2], strict=False)))
    for where in (in_time, ~in_time, in_time & among("pmu_id", names), in_time | among("pmu_id", names)):
        met, unmet = rows.filter(where.arrow), rows.filter((~where).arrow)
        assert len(met) + len(unmet) == len(rows)
        times = [
            Spans((s, s + 1) for s in own["stretch"].cast(pa.int64()).to_numpy() // MICROS) for own in (met, unmet)
        ]
        assert not times[0] - where.spans and not times[1] & where.whole
