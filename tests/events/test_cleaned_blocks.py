import numpy as np
import pandas as pd
import pyarrow as pa
from deltalake import write_deltalake

from pmuclean.frames.clock import frame_time_us
from pmuclean.frames.quality import Quality
from pmuclean.lake.cleaned_blocks import CleanedBlocks


def ramp(pmu_id, fps, seconds):
    """A PMU whose voltage is the time, and whose angle turns 100° a second."""
    times_us = frame_time_us(np.concatenate([np.arange(fps) + second * fps for second in seconds]), fps)
    ts = pd.to_datetime(times_us, unit="us", utc=True).as_unit("us")
    channels = {"v_mag": times_us / 1e6, "v_ang": (times_us / 1e4 + 180) % 360 - 180}
    return pd.DataFrame(
        {"ts": ts, "date": ts.date, "pmu_id": pmu_id, **channels, "v_mag_quality": 0, "v_ang_quality": 0}
    )


def test_pmus_of_other_rates_join_the_commonest_grid_and_gaps_stay_gaps(tmp_path, monkeypatch):
    pmus = [ramp("a", 30, [1, 2, 3]), ramp("b", 30, [1, 2, 3]), ramp("fast", 60, [1, 2, 3]), ramp("slow", 10, [1, 3])]
    rows = pd.concat(pmus).sample(frac=1, random_state=0)
    rows.loc[(rows.pmu_id == "b") & (rows.v_mag == 2), "v_mag_quality"] = Quality.MISSING
    rows.loc[rows.pmu_id == "a", "v_mag_quality"] = Quality.CORRECTED  # which is no fill
    write_deltalake(tmp_path / "cleaned", pa.Table.from_pandas(rows, preserve_index=False), partition_by="date")
    monkeypatch.setattr("pmuclean.lake.reader.check_format", lambda *_: None)

    block, measured = CleanedBlocks(tmp_path).read(2, 3, margin_s=5)
    assert (block.pmu_ids, block.fps, block.first_frame, block.core) == (
        ("a", "b", "fast", "slow"),
        30,
        30,
        slice(30, 60),
    )
    np.testing.assert_array_equal(block.values[:90, 2], block.values[:90, 0])
    np.testing.assert_allclose(block.values[:27, 3, 0], block.values[:27, 0, 0], atol=1e-5)
    np.testing.assert_allclose((block.values[:27, 3, 1] - block.values[:27, 0, 1] + 1) % 360, 1, atol=1e-3)
    assert np.isnan(block.values[28:60, 3]).all()
    assert measured[:, :, 0].sum(axis=0).tolist() == [90, 89, 90, 20]
    assert CleanedBlocks(tmp_path).read(100, 200) is None
