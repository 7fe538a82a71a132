"""The measured channels, their units, and the bits of the C37.118 status word."""

from collections.abc import Iterable

MAIN_CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq", "rocof")
PHASE_CHANNELS = tuple(f"{name}_{phase}" for phase in "abc" for name in MAIN_CHANNELS[:4])
CHANNELS = MAIN_CHANNELS + PHASE_CHANNELS
POWER_CHANNELS = MAIN_CHANNELS[:4]  # those behind P and Q

_UNITS = {"v_mag": "V", "v_ang": "degrees", "i_mag": "A", "i_ang": "degrees", "freq": "Hz", "rocof": "Hz/s"}

NO_STAT = -1  # in arrays of status words: the frame has none
STAT_ERROR = 0xC000  # PMU error, test mode, or filler for absent data
STAT_UNSYNCHRONISED = 0x2000  # angles are suspect, magnitudes are not
STAT_SORTED_BY_ARRIVAL = 0x1000  # a concentrator guessed the time, so angles are suspect
STAT_CONFIGURATION_CHANGE = 0x0400
STAT_MODIFIED = 0x0200
STAT_TIME_QUALITY = 0x01C0  # the PMU's own: 0 unused, 1 to 6 within 100 ns to 10 ms, 7 worse or unknown


def quantity(channel: str) -> str:
    """The channel without its phase: `v_mag` for `v_mag_b`."""
    return channel[:-2] if channel in PHASE_CHANNELS else channel


def unit(channel: str) -> str:
    return _UNITS[quantity(channel)]


def is_angle(channel: str) -> bool:
    return "_ang" in channel


def is_magnitude(channel: str) -> bool:
    return "_mag" in channel


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """The channels among `names`, in the order of `CHANNELS`."""
    present = set(names)
    return tuple(channel for channel in CHANNELS if channel in present)
