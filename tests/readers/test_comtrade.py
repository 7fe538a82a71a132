"""COMTRADE as historians, relays and meters write it."""

import numpy as np
import pytest

import pmuclean
from pmuclean.frames.quality import Quality
from tests.readers.balanced import BASIC, PHASES, PMU, assert_is_the_pmu

CODES = ["Pm", "Pa", "Pm", "Pa", "F", "dF"]
UNITS = {"v_mag": "V", "v_ang": "deg", "i_mag": "A", "i_ang": "deg", "freq": "Hz", "rocof": "Hz/s"}


@pytest.fixture
def read(parse, tmp_path):
    """Write analogs of (name, ph, ccbm, channel) in 16 bits, and read them."""

    def read(analogs, year=2013, is_unsigned=False, lost=(), ending="", more="", **settings):
        lines = ["Elm,1" + f",{year}" * (year > 1991), f"{len(analogs)},{len(analogs)}A,0D"]
        samples = np.zeros(len(PMU), [("n", "<u4"), ("us", "<u4"), ("raw", "<u2", len(analogs))])
        samples["n"], samples["us"] = np.arange(len(PMU)) + 1, np.arange(len(PMU)) * 100_000
        for n, (name, code, circuit, channel) in enumerate(analogs):
            low, high = (0, 65_535) if is_unsigned and "mag" in channel else (-32_767, 32_767)
            offset = 0 if "mag" in channel else round(PMU[channel].min() - 1)
            scale = (PMU[channel].max() - offset) / (high - 9)
            lines.append(f"{n + 1},{name},{code},{circuit},{UNITS[channel[:5]]},{scale},{offset},0,{low},{high}")
            samples["raw"][:, n] = np.rint((PMU[channel] - offset) / scale)
        samples["raw"][list(lost)] = 0xFFFF
        start = "14/03/2021,10:00:00.000000" if year > 1991 else "03/14/21,10:00:00.000000"
        (tmp_path / "a.dat").write_bytes(samples.tobytes() + ending.encode())
        return parse(
            "\r\n".join([*lines, "60", "1", f"10,{len(PMU)}", start, start, "BINARY"]) + more + ending,
            "a.cfg",
            **settings,
        )

    return read


def schema(names=("V1", "V1", "I1", "I1", "F", "DF"), circuit=""):
    return [(name, code, circuit, channel) for name, code, channel in zip(names, CODES, BASIC, strict=True)]


def assert_read(frames, channels=BASIC):
    assert_is_the_pmu(frames, channels, rtol=4e-5, atol=0.006)


@pytest.mark.parametrize(
    "tags",
    [
        ["U_OAK-PM1:V", "U_OAK-PA1:VH", "U_OAK-PM2:I", "U_OAK-PA2:IH", "U_OAK:F", "U_OAK:DF"],
        ["U_OAK:BUS_V1.MAG", "U_OAK:BUS_V1.ANG", "U_OAK:ASH_I1.MAG", "U_OAK:ASH_I1.ANG", "U_OAK:FREQ", "U_OAK:DFDT"],
        ["U_OAK-BUS:ABBV", "U_OAK-BUS:ABBVH", "U_OAK-ASH:ABBI", "U_OAK-ASH:ABBIH", "U_OAK:ABBF", "U_OAK-DF:ABBDF"],
    ],
)
def test_a_historian_names_the_device_in_ccbm(tags, read):
    frames = read(schema(tags, "OAK"))
    assert_read(frames)
    assert frames.pmu_id[0] == "OAK"


def test_ccbm_tells_circuits_with_like_channels_apart(read):
    assert set(read(schema(circuit="Oak") + schema(circuit="Ash")).pmu_id) == {"Elm:Oak", "Elm:Ash"}


def test_phases_1_2_and_3(read):
    analogs = [
        (f"{name[0].upper()}{n // 2 % 3 + 1}", f"{n // 2 % 3 + 1}{name[2]}", "", name) for n, name in enumerate(PHASES)
    ]
    assert_read(read(analogs), [*PHASES, "v_mag"])


def test_0xffff_is_missing_in_1991_only(read):
    assert read(schema(), year=1991, lost=[7]).v_mag.isna().tolist() == [n == 7 for n in range(len(PMU))]
    assert read(schema(), year=1999, lost=[7]).v_mag[7] < 0


@pytest.mark.parametrize("ending", ["\x1a", "\x1a" * 50])
def test_closing_end_of_file_marks(ending, read):
    frames = read(schema(), ending=ending)
    assert_read(frames)
    assert not frames.attrs["rejects"]


def test_unsigned_magnitudes(read):
    assert_read(read(schema(), is_unsigned=True))


def test_the_column_map_names_a_channel(read):
    assert_read(read([*schema()[:2], ("Aux 3", "", "", "i_mag")], columns={"Aux 3": "i_mag"}), BASIC[:3])


@pytest.mark.parametrize(("quality", "is_flagged"), [("0", False), ("5", False), ("6", True), ("F", True)])
@pytest.mark.parametrize("n_analogs", [4, 6])
def test_the_records_time_quality_condemns_its_angles(read, quality, is_flagged, n_analogs):
    cleaned = pmuclean.clean(
        read(schema()[:n_analogs], more=f"\r\n1\r\n0,0\r\n{quality},0"), {"detect.method": "rules"}
    )
    assert ((cleaned[["v_ang_quality", "i_ang_quality"]] == Quality.STATUS) == is_flagged).all(axis=None)
    assert not (cleaned["v_mag_quality"] == Quality.STATUS).any()
