"""Where a column's name and its values disagree, the file is refused with both."""

import numpy as np
import pytest

from pmuclean.errors import PmucleanError
from tests.readers.balanced import PMU, assert_is_the_pmu, headed

ANGLES = ["v_ang_a", "v_ang_b", "v_ang_c"]
RADIANS, COUNTER = np.radians(PMU.v_ang), np.arange(len(PMU))


@pytest.mark.parametrize(
    ("headings", "channels", "columns", "message"),
    [
        ("VA|VB|VC|Freq", [*ANGLES, "freq"], {}, '"VA" is a magnitude by its name, but its values turn with'),
        ("VA|VB|VC", ANGLES, {}, "wrap between"),
        ("Current|Freq", [300 * np.sin(COUNTER), "freq"], {}, "often negative"),
        ("Vmag|Vang|Freq", ["v_mag", "v_mag", "freq"], {}, '"Vang" is an angle by its name'),
        ("Vang [deg]|Freq", [RADIANS, "freq"], {}, "like radians"),
        ("Vang [rad]|Freq", ["v_ang", "freq"], {}, "like degrees"),
        ("Vmag|ROCOF", ["v_mag", "freq"], {}, "like a frequency"),
        ("U|W|Freq", ["v_ang", "v_mag", "freq"], {"W": "i_mag", "U": "v_mag"}, "by the column map"),
        ("Elm|N", ["freq", COUNTER], {"*": "freq"}, '"N" .* count the rows'),
    ],
)
def test_refusals(headings, channels, columns, message, parse):
    with pytest.raises(PmucleanError, match=message):
        parse(headed(headings, channels), columns=columns)


def test_the_check_can_be_turned_off(parse):
    assert parse(headed("VA|VB|VC", ANGLES), check_values=False).v_mag_b.tolist() == PMU.v_ang_b.tolist()


@pytest.mark.parametrize("others", [[], ["freq"]])
def test_a_mapped_angle_in_radians_is_noticed(others, parse):
    assert_is_the_pmu(parse(headed(["W", *others], [RADIANS, *others]), columns={"W": "v_ang"}), ["v_ang"])


def test_bad_values_and_dead_lines_are_left_to_the_detector(parse):
    magnitude = PMU.v_mag.mask(COUNTER % 30 == 0, -PMU.v_mag).mask(COUNTER > 300, 0)
    assert parse(headed("Vmag|Freq", [magnitude, "freq"])).v_mag.tolist() == magnitude.tolist()


def test_a_jsis_type_that_its_unit_contradicts_is_refused(parse):
    with pytest.raises(PmucleanError, match="a voltage by its type VPM, but a current by its unit"):
        parse("Time,Oak\nT,VPM\nsec,Amps\n,x\n0,1\n0.1,2\n", "j_20210314_100000.csv")
