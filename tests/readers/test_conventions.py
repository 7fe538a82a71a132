"""A device's export is one PMU with all its channels, and a column that is not read is named."""

import numpy as np
import pytest

import pmuclean
from tests.readers.balanced import BASIC, PHASES, PMU, assert_is_the_pmu, balanced, headed


def three(magnitude, angle, phases="ABC", kinds="VI"):
    return [form.format(k=kind, p=phase) for kind in kinds for phase in phases for form in (magnitude, angle)]


# Headings, and the channel that each holds.
CONVENTIONS = {
    "SEL": (three("R7:{k}{p}PM:Magnitude", "R7:{k}{p}PM:Angle"), PHASES),
    "SEL, with terminals": ("V1YPM Magnitude|V1YPM Angle|I1WPM Magnitude|I1WPM Angle|Frequency|dF/dt", BASIC),
    "SEL's own quantities": ("V1LPMM|V1LPMA|I1SPMM|I1SPMA|FREQPM|DFDTPM", BASIC),
    "old tags": ("[7] U_ELM-PM1:V|[8] U_ELM-PA1:VH|[9] U_ELM-PM4:I|[10] U_ELM-PA4:IH|[5] U_ELM:F|[6] U_ELM:DF", BASIC),
    "old tags of phases": (three("ELM-PM{p}:SELV", "ELM-PA{p}:SELVH", "123", "V"), PHASES[:6]),
    "old tags with labels": (
        "U_ELM-BUS1:ABBV|U_ELM-BUS1:ABBVH|U_ELM-OAK:ABBI|U_ELM-OAK:ABBIH|U_ELM:ABBF|U_ELM-DF:ABBDF",
        BASIC,
    ),
    "old tags in lower case": ("u_elm-bus1:abbv|u_elm-bus1:abbvh|u_elm:abbf|u_elm:abbdf", [*BASIC[:2], *BASIC[4:]]),
    "new tags": (
        "U_ELM:BUS_V1_230KV:MAG|U_ELM:BUS_V1_230KV:ANG|U_ELM:OAK_I1.MAG|U_ELM:OAK_I1.ANG|U_ELM:FREQ|U_ELM:DFDT",
        BASIC,
    ),
    "openPDC's descriptions": ("Elm Frequency|Elm Frequency Delta (dF/dt)", BASIC[4:]),
    "IEC 61850": (
        [*three("MMXU1.{k}.phs{p}.cVal.mag.f", "MMXU1.{k}.phs{p}.cVal.ang.f", kinds=["PhV", "A"]), "MMXU1.Hz.mag.f"],
        [*PHASES, "freq"],
    ),
    "phase to ground": (three("SRC 1 {k}{p}g Mag", "SRC 1 {k}{p}g Angle", "abc", "V"), PHASES[:6]),
    "ps": ("Vps_mag|Vps_ang|Ips_mag|Ips_ang", BASIC[:4]),
    "a meter": (three("{k}RMS {p}", "{k} angle {p}"), PHASES),
    "R, S and T": (three("{k}{p} mag", "{k}{p} phase", "RST", "UI"), PHASES),
    "phase for angle": ("Vmag|Vphase|Imag|Iphase", BASIC[:4]),
    "phases first": (three("{p} phase {k} magnitude", "{p} phase {k} angle", kinds=["voltage", "current"]), PHASES),
    "phases as channels": (three("Ch {p} {k} Mag", "Ch {p} {k} Phase", "123", ["Voltage", "Current"]), PHASES),
    "qualifiers": ("Raw Voltage|Raw Voltage Angle|Actual Frequency|Filtered ROCOF", [*BASIC[:2], *BASIC[4:]]),
    "common nouns": ("Bus Voltage|Bus Angle|Line Current|Line Current Angle|System Frequency", BASIC[:5]),
    "a stray word": ("Vmag|Vang|PLL Frequency|dfreq1", [*BASIC[:2], *BASIC[4:]]),
}


@pytest.fixture
def read(tmp_path):
    def read(rows, **settings):
        rows.to_csv(tmp_path / "elm.csv", index=False)
        return pmuclean.read(tmp_path / "elm.csv", {f"input.{key}": value for key, value in settings.items()})

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CONVENTIONS)
def test_one_device_is_one_pmu(name, read):
    assert_is_the_pmu(read(headed(*CONVENTIONS[name])), CONVENTIONS[name][1])


def test_three_buses_named_a_b_and_c_stay_three(read):
    channels = [balanced(shift_deg=9 * n)[name] for n in range(3) for name in BASIC[:2]]
    frames = read(headed(three("Bus {p} Voltage Mag", "Bus {p} Voltage Angle", kinds="V"), channels))
    assert set(frames.pmu_id) == {"Bus A", "Bus B", "Bus C"}


@pytest.mark.parametrize(
    ("headings", "channels", "message"),
    [
        ("Freq|Frequency", ["freq", "freq"], r'Not read: "Frequency".*input\.columns\.3=CHANNEL'),
        ("Freq|Oil", ["freq", "i_mag"], 'Not read: "Oil"'),
        ("Voltage|Current|Angle", ["v_mag", "i_mag", "v_ang"], '"Angle" names no quantity'),
        ([*three("V{p} mag", "V{p} ang", kinds="V"), "f_a", "f_b", "f_c"], PHASES[:6] + ["freq"] * 3, '"f_b", "f_c"'),
        (three("Phasor {p} Magnitude", "Phasor {p} Angle", "123", "V"), PHASES[:6], "taken for a voltage"),
    ],
)
def test_what_is_left_out_or_guessed_is_told(headings, channels, message, read):
    with pytest.warns(UserWarning, match=message):
        frames = read(headed(headings, channels))
    assert_is_the_pmu(frames, channels[:1])


def test_a_second_frequency_that_becomes_a_pmu_is_told(read):
    with pytest.warns(UserWarning, match='"Oak" has no phasor'):
        assert set(read(headed("Vmag|Freq|Oak Freq", ["v_mag", "freq", "freq"])).pmu_id) == {"elm", "Oak"}


@pytest.mark.filterwarnings("error")
def test_the_setting_that_a_warning_names_reads_or_silences_the_column(read):
    rows = headed("Freq|Oil|Frequency", [np.round(PMU.freq, 1), "i_mag", "freq"])
    assert_is_the_pmu(read(rows, columns={2: "ignore", 3: "i_mag"}), ["i_mag", "freq"])
