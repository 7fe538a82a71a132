import numpy as np
import pandas as pd
import pytest

from pmuclean.detect.ensemble import detect_ensemble
from pmuclean.frames.block import Block
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config

ISONE_CHANNELS = ("freq", "v_mag", "v_ang", "i_mag", "i_ang")
LBNL_COLUMNS = {
    f"{letter}{number}-{part}": f"{kind}_{part.lower()}_{phase}"
    for number, phase in enumerate("abc", 1)
    for letter, kind in (("L", "v"), ("C", "i"))
    for part in ("Mag", "Ang")
}


def detect(values, channels, fps):
    return detect_ensemble(Block.of(values, channels, fps), Config()).codes


def test_iso_new_england(shared):
    values = pd.read_csv(shared / "data/isone/case3.csv", header=None, skiprows=4).to_numpy()[:, 1:].reshape(-1, 35, 5)
    codes, freq = detect(values, ISONE_CHANNELS, 30), values[:, :, 0]
    assert (codes[:, :, 0][freq == 0] == Quality.ZERO).sum() == 63
    assert (codes[:, :, 0][np.isin(freq, [60.483, 59.572])] == Quality.OUTLIER).sum() == 6
    assert codes[4402, 32:, [2, 4]].all(), "the overshoot of substation 12's clock slip"
    assert not codes[1800:3600, 2:5].any(), "the oscillation at substation 2"
    assert np.count_nonzero(codes[:, 1:32]) < 5


@pytest.mark.parametrize("case", ["case1", "case2", "case12"])
def test_wecc_faults_are_kept(shared, case):
    files = [shared / "data/wecc" / case / name for name in ("BusVolMag.txt", "BusVolAng.txt")]
    values = np.stack([np.loadtxt(file, skiprows=1)[300:, 1:] for file in files], axis=2)
    assert not detect(values, ("v_mag", "v_ang"), 30).any()


@pytest.mark.parametrize("fps", [120, 30])
def test_lbnl_sags_are_kept_on_all_phases(shared, fps):
    flagged = []
    for folder in sorted((shared / "data/lbnl").glob("2*")):
        tables = [pd.read_csv(file, index_col=0) for file in sorted(folder.glob("*_raw_data.csv"))]
        for table in tables:
            table.index = np.rint(table.index // 1000 * 120e-6).astype(int)
            table.columns = [name.split()[0] for name in table.columns]
        frames = np.arange(min(t.index.min() for t in tables), max(t.index.max() for t in tables) + 1, 120 // fps)
        values = np.stack([table.reindex(frames)[list(LBNL_COLUMNS)].to_numpy() for table in tables], axis=1)
        flagged.append(np.count_nonzero(detect(values, tuple(LBNL_COLUMNS.values()), fps)))
    assert flagged == [0] * 30
