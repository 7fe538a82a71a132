"""Random deliveries, reruns and mishaps, in any order: no row is ever lost, doubled or changed without a message."""

import os
import random
from contextlib import suppress

import pandas as pd
import pytest
from deltalake.exceptions import DeltaError

import pmuclean
from tests.lake import nights
from tests.lake.nights import NIGHTS, QUICK, clean, later, live_files, write
from tests.pipeline.lakes import Killed, cli, delta, die_after, table

SETTINGS = {"detect.method": "rules", "fill.method": "line"}
PIECES = [*NIGHTS, later(NIGHTS[1], 1), later(NIGHTS[0], 2)]
TABLES = ["ingested", "files", "rejects", "normalized", "pmus", "flagged", "cleaned", "cleaned_1min", "runs"]
MISHAPS = [
    nights.remove,
    nights.restore,
    nights.lose_last_commit,
    nights.garble_last_commit,
    lambda lake, name: nights.flip_a_bit(live_files(lake, name)[0]),
    lambda lake, name: nights.cut_short(live_files(lake, name)[-1]),
    lambda lake, name: live_files(lake, name)[0].unlink(),
    lambda lake, name: delta(lake, name).optimize.compact(),
]


def as_compared(rows):
    return rows.drop(columns=["date", "stat"]).sort_values(["ts", "pmu_id"], ignore_index=True)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PMUCLEAN_SEEDS", 10))))
def test_a_year_in_any_order(tmp_path, capsys, monkeypatch, seed):
    rng, lake, delivered = random.Random(seed), tmp_path / "lake", {}

    def deliver():
        """A new file, or another version of one."""
        index = rng.randrange(len(PIECES))
        delivered[index] = PIECES[index][rng.randrange(200) :].assign(rocof=rng.random())
        write(delivered[index], tmp_path / f"landing/{index}.parquet")

    def befall():
        with suppress(OSError, DeltaError, IndexError, ValueError, pmuclean.PmucleanError):  # it needs what is gone
            (mishap := rng.choice(MISHAPS))(lake, name := rng.choice(TABLES))
            print("MISHAP", MISHAPS.index(mishap), name)

    def kill():
        with monkeypatch.context() as patch, suppress(Killed):
            die_after(patch, rng.choice(TABLES))
            clean(tmp_path)

    def rerun():
        cli("stage", rng.choice(["normalize", "detect", "fill"]), "--lake", lake, "--from", "2024-03-02", *QUICK)

    def maintain():
        cli("maintain", "--lake", lake, "--retain-hours", 0)

    def assert_true_rows():
        true = pmuclean.clean(pd.concat(delivered.values()), SETTINGS)
        pd.testing.assert_frame_equal(
            as_compared(table(lake, "cleaned")), as_compared(true), check_dtype=False, check_exact=True
        )

    deliver()
    assert clean(tmp_path) == 0
    for _ in range(4):
        for act in rng.choices([deliver, befall, kill, rerun, maintain], [3, 4, 1, 1, 1], k=3):
            print("ACT", act.__name__)
            act()
        # What no run had to read may still be damaged, and `verify` then says so.
        if clean(tmp_path) or cli("verify", "--lake", lake):
            said = capsys.readouterr()
            print(said.out, said.err)
            assert "lake/" in said.err and "unexpected" not in said.err
            assert cli("verify", "--lake", lake, "--repair", *QUICK) == clean(tmp_path) == 0
        assert_true_rows()
        assert table(lake, "ingested")["n_rows"].sum() == sum(map(len, delivered.values()))
