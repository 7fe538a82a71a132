import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.errors import PmucleanError

START = {"input.start": "2017-07-20T14:00:00Z"}


@pytest.mark.parametrize(
    ("path", "settings", "n_rows", "n_pmus", "channels"),
    [
        ("isone/case3.csv", START, 189_000, 35, "v_mag v_ang i_mag i_ang freq"),
        ("lbnl", {}, 9_097, 3, "v_mag v_ang i_mag i_ang v_mag_a i_ang_c"),
        ("india/10002.xls", {}, 6_000, 1, "v_mag v_ang i_mag freq rocof v_ang_b stat"),
        ("c37118/stream.bin", {}, 4 * 1_342, 4, "v_mag v_ang freq stat"),
        ("oge-rectangular", {}, 92, 2, "v_mag v_ang i_mag i_ang freq"),
        ("fnet/frequency.csv", START | {"input.fps": 10}, 97 * 601, 97, "freq"),
    ],
)
def test_recordings(shared, path, settings, n_rows, n_pmus, channels):
    frames = pmuclean.read(shared / "data" / path, settings)
    assert (len(frames), frames.pmu_id.nunique()) == (n_rows, n_pmus)
    assert not frames.duplicated(["ts", "pmu_id"]).any()
    assert frames[channels.split()].notna().all(axis=1).mean() > 0.9


def test_wecc_has_the_voltages_of_its_buses_and_the_currents_of_its_lines(shared):
    frames = pmuclean.read(shared / "data/wecc/case2", START)
    assert len(frames) == (58 + 89) * 2_701
    assert not frames.duplicated(["ts", "pmu_id"]).any()
    for channels, n_pmus in ((["v_mag", "v_ang"], 58), (["i_mag", "i_ang"], 89)):
        present = frames.dropna(subset=channels)
        assert present.pmu_id.nunique() == n_pmus
        assert len(present) > 0.9 * n_pmus * 2_701


def test_india_has_25_frames_a_second_and_degrees(shared):
    frames = pmuclean.read(shared / "data/india")
    assert frames.ts.tolist() == pd.date_range("2019-07-04T00:24Z", periods=6_000, freq="40ms").tolist()
    turned = np.diff(np.unwrap(frames.v_ang, period=360))
    assert turned.sum() == pytest.approx(360 * (frames.freq[1:] - 50).sum() / 25, rel=0.01)


def test_openpmu_keeps_its_misstamped_frames(shared):
    columns = ["pmu_id", "ignore", "ts", "v_mag", "freq", "v_ang"]
    frames = pmuclean.read(shared / "data/openpmu", {"input.columns": columns})
    assert (len(frames), frames.ts.is_monotonic_increasing) == (56_058, True)
    assert frames.ts.duplicated().sum() < 10  # of 546; these have no free slot within seconds


@pytest.mark.parametrize("name", ["sample_ascii.cfg", "sample_bin.dat", "sample_ascii.cff", "sample_float32.cff"])
def test_waveforms_are_refused(shared, name):
    with pytest.raises(PmucleanError, match="not phasor data"):
        pmuclean.read(shared / "data/comtrade" / name)
