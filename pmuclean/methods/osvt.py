"""Optimal singular value thresholding of stacked Page matrices, after Biswas and Centeno.

Series are (frame, series), real, without NaN. A stacked Page matrix has few rows and very many columns, so its
singular values and left singular vectors come from the small Gram matrix of its rows.
"""

import numpy as np
from numba import njit

from pmuclean.frames.arrays import Floats
from pmuclean.frames.compiled import kernel

ROUNDING = 1e-7  # a singular value this far below the largest is an artefact of forming the Gram matrix


@kernel
def optimal_threshold(aspect: float) -> float:
    """Gavish and Donoho's λ for a matrix whose short side is `aspect` times its long side."""
    return float(np.sqrt(2 * (aspect + 1) + 8 * aspect / (aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1))))


@kernel
def kept_directions(gram: Floats, n_columns: int, scale_by_noise: bool) -> tuple[Floats, Floats]:
    """Squared singular values (rank,) and left singular vectors (row, rank) above the threshold; at least one.

    The paper cuts at λ itself. Gavish and Donoho cut at λ·√n·σ, and for unknown noise σ at ω times the median
    singular value, with ω their cubic in the aspect ratio.
    """
    energy, left = np.linalg.eigh(gram)
    n_rows = len(energy)
    n_values = min(n_rows, n_columns)
    aspect = n_values / max(n_rows, n_columns)
    cut = optimal_threshold(aspect)
    if scale_by_noise:
        low, high = energy[n_rows - 1 - n_values // 2], energy[n_rows - 1 - (n_values - 1) // 2]
        median = (np.sqrt(max(low, 0.0)) + np.sqrt(max(high, 0.0))) / 2
        cut = (0.56 * aspect**3 - 0.95 * aspect**2 + 1.82 * aspect + 1.43) * median
    first = 0
    while first < n_rows - 1 and energy[first] <= max(cut**2, ROUNDING**2 * energy[-1]):
        first += 1
    return energy[first:], left[:, first:]


def recover(series: Floats, n_rows: int, scale_by_noise: bool) -> Floats:
    """Algorithm 2: the low-rank estimate of every value, with each series scaled into [−1, 1] on its own."""
    n_frames, n_series = series.shape
    n_rows = min(n_rows, n_frames)
    low, high = series.min(axis=0), series.max(axis=0)
    middle, reach = (high + low) / 2, (high - low) / 2
    scaled = (series - middle) / np.where(reach > 0, reach, 1.0)

    whole = n_frames - n_frames % n_rows
    pages = scaled[:whole].reshape(-1, n_rows, n_series)
    stacked = pages.transpose(1, 0, 2).reshape(n_rows, -1)
    _, left = kept_directions(stacked @ stacked.T, stacked.shape[1], scale_by_noise)
    projection = left @ left.T

    estimate = np.empty_like(scaled)
    estimate[-n_rows:] = projection @ scaled[-n_rows:]  # the frames that do not make up a whole column
    estimate[:whole] = (projection @ pages).reshape(whole, n_series)
    return estimate * reach + middle


@njit(cache=True, fastmath=True)
def predict_next(window: Floats, turns: Floats, n_rows: int, stride: int, scale_by_noise: bool) -> Floats:
    """Algorithm 3: (series,) prediction of the frame after `window`.

    Columns start every `stride` frames: `n_rows` gives the Page form and 1 the Hankel form. `turns` is 1 for an
    unwrapped angle, which loses its mean rotation first, and 0 for any other series.
    """
    n_frames, n_series = window.shape
    scaled, slope, middle, reach = _scale(window, turns)
    gram, n_columns = np.zeros((n_rows, n_rows)), 0
    for start in range(n_frames - n_rows, -1, -stride):
        n_columns += n_series
        for row in range(n_rows):
            for other in range(row + 1):
                inner = 0.0
                for series in range(n_series):
                    inner += scaled[start + row, series] * scaled[start + other, series]
                gram[row, other] += inner
                gram[other, row] = gram[row, other]
    taps = _forecast_taps(*kept_directions(gram, n_columns, scale_by_noise))
    # A regression on so few columns is often unstable, and in a gap it feeds on its own predictions. So none may
    # move further in a frame than its series has done within the window.
    fastest, prediction = np.zeros(n_series), np.empty(n_series)
    for frame in range(1, n_frames):
        for series in range(n_series):
            fastest[series] = max(fastest[series], abs(scaled[frame, series] - scaled[frame - 1, series]))
    for series in range(n_series):
        ahead, last = 0.0, scaled[-1, series]
        for row in range(n_rows):
            ahead += taps[row] * scaled[n_frames - n_rows + row, series]
        ahead = min(max(ahead, last - fastest[series]), last + fastest[series])
        prediction[series] = middle[series] + slope[series] * n_frames + reach[series] * ahead
    return prediction


@njit(cache=True, fastmath=True)
def _scale(window: Floats, turns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The window scaled into [−1, 1], and the slope, middle and reach of each series that undo it."""
    n_frames, n_series = window.shape
    scaled, slope = np.empty_like(window), np.empty(n_series)
    low, high = window[0].copy(), window[0].copy()
    for series in range(n_series):
        slope[series] = turns[series] * (window[-1, series] - window[0, series]) / (n_frames - 1)
    for frame in range(n_frames):
        for series in range(n_series):
            level = window[frame, series] - slope[series] * frame
            scaled[frame, series] = level
            low[series], high[series] = min(low[series], level), max(high[series], level)
    middle, reach, gain = np.empty(n_series), np.empty(n_series), np.empty(n_series)
    for series in range(n_series):
        middle[series], reach[series] = (high[series] + low[series]) / 2, (high[series] - low[series]) / 2
        gain[series] = 1 / reach[series] if reach[series] > 1e-12 * (1 + abs(middle[series])) else 0.0
    for frame in range(n_frames):
        for series in range(n_series):
            scaled[frame, series] = (scaled[frame, series] - middle[series]) * gain[series]
    return scaled, slope, middle, reach


@kernel
def _forecast_taps(energy: Floats, left: Floats) -> Floats:
    """(row,) weights that denoise a column, then apply to its last rows the regression of last row on first rows."""
    n_rows, rank = left.shape
    # The regression has a closed form. At full rank it is the last row of the inverse Gram matrix; below, the
    # shortest exact solution is the last row of the projection onto the dropped directions.
    normal = np.zeros(n_rows)
    for row in range(n_rows):
        for mode in range(rank):
            normal[row] += left[row, mode] * left[-1, mode] / (energy[mode] if rank == n_rows else -1.0)
    if rank < n_rows:
        normal[-1] += 1.0
    taps = np.zeros(n_rows)
    if normal[-1] <= 1e-12 / max(energy[-1], 1.0):  # the last row is unrelated to the others: hold it
        taps[-1] = 1.0
        return taps
    for mode in range(rank):
        response = 0.0
        for row in range(n_rows - 1):
            response -= normal[row] / normal[-1] * left[row + 1, mode]
        for row in range(n_rows):
            taps[row] += response * left[row, mode]
    return taps
