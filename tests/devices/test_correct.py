from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import pmuclean
from pmuclean.cli import main
from pmuclean.devices.correct import Correction, changed, corrected
from pmuclean.frames.channels import is_angle
from pmuclean.frames.clock import MICROS
from pmuclean.frames.phasors import wrap
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import Spans
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.device_faults import DeviceFault

NIGHT = Scenario(5, 240, fps=10, start=datetime(2024, 3, 1, 23, 57, 30, tzinfo=UTC), bad=0, lost=0.02, seed=1)


def of_pmu(frames):
    return frames[frames["pmu_id"] == "PMU003"].drop_duplicates("ts").set_index("ts")


@pytest.mark.parametrize(
    ("kind", "size", "channel"),
    [
        ("time_shift", 1, "v_ang"),
        ("time_shift", 90, "v_ang"),
        ("clock_drift", -0.4, "i_ang"),
        ("sawtooth", 1, "v_ang"),
        ("angle_offset", 30, "v_ang"),
        ("scale", 1.1, "v_mag"),
        ("frequency_bias", 0.01, "freq"),
        ("phase_order", None, "v_ang_b"),
        ("phase_order", None, "v_mag"),
    ],
)
def test_nine_tenths_of_the_error_go_and_every_change_has_its_code(kind, size, channel):
    recording = simulate(replace(NIGHT, faults=(DeviceFault(kind, 2, 120, 210, size),)))
    cleaned = pmuclean.clean(recording.frames(), {"devices.correct": True, "fill.method": "line"})
    truth, given, result = of_pmu(recording.frames(truth=True)), of_pmu(recording.frames()), of_pmu(cleaned)

    def error(frames):
        apart = (frames[channel] - truth[channel]).dropna()
        return np.abs(wrap(apart) if is_angle(channel) else apart).sum()

    assert error(result) < 0.1 * error(given)
    assert set(cleaned.loc[cleaned[f"{channel}_quality"] == Quality.CORRECTED, "pmu_id"]) == {"PMU003"}
    for name in recording.channels:
        kept = result.loc[result[f"{name}_quality"] == Quality.GOOD, name]
        pd.testing.assert_series_equal(kept, given.loc[kept.index, name], check_exact=True)


def test_by_default_values_stay_as_measured():
    frames = simulate(replace(NIGHT, faults=(DeviceFault("scale", 2, 120, 210, 1.1),))).frames()
    given, result = of_pmu(frames), of_pmu(pmuclean.clean(frames, {"fill.method": "line"}))
    assert (result.loc[given.index, "v_mag"] == given["v_mag"]).mean() > 0.99
    assert Quality.CORRECTED not in set(result["v_mag_quality"])


def test_what_is_no_measurement_is_not_corrected():
    values, bias = np.array([[60.01, 0, np.inf, np.nan]]), Correction("A", "frequency_bias", 0, 9, 0.01, "freq")
    np.testing.assert_allclose(corrected(bias, values, ("freq",), np.arange(4)), [[60, 0, np.inf, np.nan]])


def test_a_fault_that_goes_on_changes_only_its_new_time_and_where_that_belongs():
    old = Correction("A", "time_shift", 1000 * MICROS, 2000 * MICROS, 600)
    assert not changed([old], [old])
    assert changed([old], [replace(old, end_us=2100 * MICROS)]) == Spans([(1399, 1500), (1999, 2100)])
    assert changed([old], []) == Spans([(399, 2000)])


def test_simulate_plants_a_fault(tmp_path):
    assert main(["simulate", str(tmp_path), "--minutes", "2", "--pmus", "4", "--fault", "angle_offset:2"]) == 0
    found, planted = pmuclean.diagnose(pmuclean.read(tmp_path / "raw")), pd.read_csv(tmp_path / "truth_faults.csv")
    assert found[["pmu_id", "kind"]].values.tolist() == [["PMU002", "angle_offset"]]
    assert found["size"][0] == pytest.approx(planted["size"][0], rel=0.01)


@pytest.mark.parametrize(
    "text", ["rust", "scale:0", "scale:99", "scale:x", "scale:1:9:3", "scale:1:0:9:nan", "scale:1:2:3:4:5"]
)
def test_simulate_refuses_a_fault_that_cannot_be(text, tmp_path, capsys):
    assert main(["simulate", str(tmp_path), "--fault", text]) != 0
    assert f"--fault {text}: " in capsys.readouterr().err
