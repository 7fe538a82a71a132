"""The two ends of an online step: which values of a frame can be used, and how estimates go back into it."""

import numpy as np

from pmuclean.frames.arrays import Codes, Floats, Mask
from pmuclean.frames.channels import is_angle, quantity
from pmuclean.frames.compiled import kernel
from pmuclean.frames.quality import Quality
from pmuclean.methods.phasor_sets import ABSENT, LARGEST
from pmuclean.methods.trace import NEVER

GOOD, MISSING, ZERO, IMPOSSIBLE, OUTLIER, NOT_MEASURED = (
    int(Quality[name]) for name in ("GOOD", "MISSING", "ZERO", "IMPOSSIBLE", "OUTLIER", "NOT_MEASURED")
)

# Quantity: least and greatest possible value. Devices send 65.535 Hz and ±327.67 Hz/s when they have no measurement.
POSSIBLE = {"v_mag": (0.0, 1e9), "i_mag": (0.0, 1e9), "freq": (37.5, 65.5), "rocof": (-327.0, 327.0)}

COLUMN_STATE = np.dtype(
    [
        ("least", np.float64),
        ("greatest", np.float64),
        ("zero_is_bad", np.bool_),
        ("is_angle", np.bool_),
        ("voltage", np.int64),  # column of the voltage whose zero shows this one's zero to be false too, or ABSENT
        ("silence", np.int64),  # frames since a usable value
        ("lowest_kept", np.float64),  # with the next, shows how the source wraps its angles
        ("highest_kept", np.float64),
        ("previous", np.float64),
    ],
    align=True,
)


def fresh_columns(channels: tuple[str, ...], n_pmus: int) -> np.ndarray:
    """(width,) of `COLUMN_STATE` for flat frames, before the first one."""
    columns = np.zeros((n_pmus, len(channels)), COLUMN_STATE)
    columns["voltage"], columns["silence"] = ABSENT, NEVER
    columns["lowest_kept"], columns["highest_kept"] = np.inf, -np.inf
    for index, channel in enumerate(channels):
        column, voltage = columns[:, index], "v_mag" + channel.removeprefix(quantity(channel))
        column["least"], column["greatest"] = POSSIBLE.get(quantity(channel), (-LARGEST, LARGEST))
        column["zero_is_bad"] = quantity(channel) in ("v_mag", "freq")
        column["is_angle"] = is_angle(channel)
        if voltage in channels:
            column["voltage"] = np.arange(n_pmus) * len(channels) + channels.index(voltage)
    return columns.ravel()


@kernel
def screen(values: Floats, quality: Codes, columns: np.ndarray) -> bool:
    """Blank the (width,) values that cannot be used, giving the reason where there is none yet. True if any is left."""
    for index in range(len(values)):
        column, value = columns[index], values[index]
        if np.isnan(value):
            quality[index] = MISSING if column["highest_kept"] > -np.inf else NOT_MEASURED
        elif quality[index] == GOOD and value == 0 and column["zero_is_bad"]:
            quality[index] = ZERO
        elif quality[index] == GOOD and not column["least"] <= value <= column["greatest"]:
            quality[index] = IMPOSSIBLE
    any_left = False
    for index in range(len(values)):
        column = columns[index]
        is_dead = column["voltage"] != ABSENT and quality[column["voltage"]] == ZERO
        if quality[index] == GOOD and values[index] == 0 and is_dead:
            quality[index] = ZERO
        if quality[index] == GOOD:
            column["silence"], any_left = 0, True
        else:
            column["silence"] += 1
            values[index] = np.nan
    return any_left


@kernel
def repair(
    values: Floats, quality: Codes, estimates: Floats, outliers: Mask, columns: np.ndarray, max_gap: int
) -> None:
    """Put estimates in place of the blanked and the rejected (width,) values, unless the gap has grown too long."""
    for index in range(len(values)):
        column = columns[index]
        if quality[index] == GOOD and outliers[index]:
            quality[index] = OUTLIER
        if quality[index] == GOOD:
            column["lowest_kept"] = min(column["lowest_kept"], values[index])
            column["highest_kept"] = max(column["highest_kept"], values[index])
        elif quality[index] != OUTLIER and column["silence"] > max_gap:
            continue
        else:
            values[index] = _on_branch(estimates[index], column) if column["is_angle"] else estimates[index]
        column["previous"] = values[index]


@kernel
def _on_branch(angle_deg: float, column: np.void) -> float:
    """The angle as its source would write it: within ±180°, from 0° to 360°, or unwrapped."""
    middle = column["previous"]
    if column["lowest_kept"] >= -180 and column["highest_kept"] <= 180:
        middle = 0.0
    elif column["lowest_kept"] >= 0 and column["highest_kept"] <= 360:
        middle = 180.0
    return float(angle_deg - 360 * np.rint((angle_deg - middle) / 360))
