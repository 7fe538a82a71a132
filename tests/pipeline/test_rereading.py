"""What a lake keeps of how its files were read, and how it comes to read them differently."""

import os

import pytest

from tests.pipeline.lakes import DATA_TABLES, cli, table
from tests.readers.balanced import PMU, headed


@pytest.mark.cluster
def test_a_corrected_name_does_not_split_a_history(spark, tmp_path, capsys):
    source, lake = tmp_path / "elm.csv", tmp_path / "lake"
    headed("Oakley Frequency|Oil", ["freq", "i_mag"]).to_csv(source, index=False)
    assert cli("clean", source, "--lake", lake) == 0
    assert "not read: Oil (input.columns.3=CHANNEL)" in capsys.readouterr().out
    assert table(lake, "files")["ignored"].tolist() == ["Oil (input.columns.3=CHANNEL)"]

    # To the lake, this is an upgrade: a file of the same size and time now gives another name.
    before = source.stat()
    source.write_text(source.read_text().replace("Oakley", "Actual"))
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert cli("clean", source, "--lake", lake) == 0
    assert set(table(lake, "cleaned")["pmu_id"]) == {"Oakley"}

    assert cli("clean", source, "--lake", lake, "--set", "input.revision=1") == 0
    for name in ("ingested", *DATA_TABLES):
        assert set(table(lake, name)["pmu_id"]) <= {"elm"}, name
    assert table(lake, "cleaned")["ts"].tolist() == PMU.ts.tolist()
