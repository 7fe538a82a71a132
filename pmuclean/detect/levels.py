"""A Block's series in the form that the screen and the guard work on, with the noise of each."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.channels import is_angle, is_magnitude
from pmuclean.frames.compiled import kernel, lean_kernel
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

CHUNK = 32  # frames that share one local noise: enough for a median, and short beside most events
FARTHEST = 16  # frames; a neighbour beyond says too little about a value
EDGE = 4  # frames over which a PMU's filter spreads a switching; no rule judges a hold or a clamp that is shorter
PLAIN = 8.0  # times the noise: a move that neither noise nor a swing makes, so an error or an event
_SIGMAS_PER_MEDIAN = 1.4826  # of a normal distribution's absolute values
_ROUNDING_NOISE = 0.35  # steps: the deviation of a residual of three rounded values, √(1.5 / 12)
_FINEST = 1e-7  # per unit, degrees or Hz: the noise of a series that has none is that of a 32-bit float
_QUIETEST = 3  # the median of one chunk may be this many times below its series' noise by chance
_FEWEST_STEPS = 6  # of one size, to call that size the series' rounding and not a few spikes
_COARSE = 0.05  # a series that repeats this often has a rounding that matters
SAMPLED = 512  # values that estimate a series' level, rotation or site


class Noise(NamedTuple):
    """Standard deviations of the residual, shaped (series, chunk)."""

    local: Singles  # in that chunk, whatever happens there
    quiet: Singles  # as it would be without events


@dataclass(frozen=True)
class Levels:
    """Arrays are (series, frame), with the channels of one PMU side by side."""

    values: Floats  # magnitudes per unit, angles without their steady rotation; NaN where no value is trusted
    periods: Floats  # (series,) 360 for an angle, else 0
    residuals: Singles  # each value's distance from the line through its trusted neighbours
    noise: Noise
    quanta: Floats  # (series,) the step of a coarsely rounded series, else 0

    @classmethod
    def in_place(cls, series: Floats, channels: tuple[str, ...]) -> Self:
        """Take over a (pmu, channel, frame) array of possible values."""
        values, names = series.reshape(-1, series.shape[2]), channels * len(series)
        frames, every = np.arange(values.shape[1]), max(1, values.shape[1] // SAMPLED)
        quanta = np.array([quantum(row) for row in values])
        for row, name in enumerate(names):
            if is_magnitude(name) and len(live := (sample := values[row, ::every])[sample > 0]):
                values[row] /= (level := np.median(live))
                quanta[row] /= level
            elif is_angle(name):
                turns = wrap(values[row, 1::every] - values[row, :-1:every])
                values[row] -= frames * (np.median(turns[known]) if (known := ~np.isnan(turns)).any() else 0.0)
        return cls.of(values, np.array([360.0 * is_angle(name) for name in names]), quanta)

    @classmethod
    def of(cls, values: Floats, periods: Floats, quanta: Floats) -> Self:
        residuals = np.empty(values.shape, np.float32)
        update_residuals(values, periods, np.arange(len(values)), residuals)
        return cls(values, periods, residuals, _noise(residuals, values == 0, quanta), quanta)


def _noise(residuals: Singles, at_zero: Mask, quanta: Floats) -> Noise:
    n_series, n_frames = residuals.shape
    n_chunks = max(1, n_frames // CHUNK)
    sizes = np.abs(residuals)
    sizes[at_zero & (quanta == 0)[:, None]] = np.nan  # the zeros of a dead line are not quiet measurements
    chunks = sizes[:, : n_chunks * CHUNK].reshape(n_series, n_chunks, -1)
    least = np.maximum(_ROUNDING_NOISE * quanta, _FINEST)[:, None]
    local = _SIGMAS_PER_MEDIAN * median(chunks)
    # Among the few values that a gap leaves of a chunk, one or two spikes make most of the residuals.
    beside = np.pad(local, ((0, 0), (1, 1)), constant_values=np.nan)
    noisier = np.fmax(beside[:, :-2], beside[:, 2:])
    local = np.where((np.count_nonzero(chunks == chunks, axis=2) < CHUNK // 3) & (local > noisier), noisier, local)
    usual = np.fmax(median(local)[:, None], least)
    local = np.fmax(np.where(np.isnan(local), usual, local), np.maximum(usual / _QUIETEST, least))
    return Noise(local.astype(np.float32), np.minimum(local, usual).astype(np.float32))


@kernel
def lower_noise(residuals: Singles, rows: Ints, frames: Ints, noise: Noise) -> None:
    """Measure again the chunks that held these values, which are gone: they may have been most of their noise."""
    n_chunks = noise.local.shape[1]
    for k in range(len(rows)):
        row, chunk = rows[k], chunk_of(frames[k], n_chunks)
        if noise.local[row, chunk] > 2 * noise.quiet[row, chunk]:
            sizes = np.abs(residuals[row, chunk * CHUNK : (chunk + 1) * CHUNK])
            sizes = sizes[sizes == sizes]
            local = _SIGMAS_PER_MEDIAN * np.median(sizes) if len(sizes) else 0.0
            noise.local[row, chunk] = max(min(local, noise.local[row, chunk]), noise.quiet[row, chunk])


def at_frames(by_chunk: Singles, series: Ints | slice, frames: Ints) -> Singles:
    """The noise of these series at these frames. The last chunk also holds the frames that are left over."""
    return by_chunk[series, np.minimum(frames // CHUNK, by_chunk.shape[1] - 1)]


@kernel
def chunk_of(frame: int, n_chunks: int) -> int:
    return min(frame // CHUNK, n_chunks - 1)


@kernel
def quantum(values: Floats) -> float:
    """The step of a series that often repeats, else 0. Its median residual may be zero, however noisy it is.

    That step is the commonest size of all, and few lie between it and none. A repeat need not be exact.
    """
    every = max(1, len(values) // (4 * SAMPLED))
    steps = np.abs(values[1::every] - values[:-1:every])
    n_steps, sizes = np.count_nonzero(steps == steps), steps[steps > 0]
    thinned = max(1, len(sizes) // SAMPLED)
    n_repeats, sizes = (n_steps - len(sizes)) / thinned, np.sort(sizes[::thinned])
    if len(sizes) < _FEWEST_STEPS:
        return 0.0
    n_alike = np.searchsorted(sizes, sizes * (1 + _COARSE)) - np.arange(len(sizes))
    first_large = np.searchsorted(sizes, sizes[len(sizes) // 2] / _COARSE)
    if first_large < len(sizes) and n_alike[first_large:].max() >= _COARSE * len(sizes):
        n_alike[:first_large] = 0  # a smooth drift, which some later step added to the rounded values
    best = n_alike.argmax()
    n_tiny = np.searchsorted(sizes, sizes[best] * _COARSE)
    is_coarse = n_repeats + n_tiny >= _COARSE * n_steps / thinned
    return sizes[best] if is_coarse and n_alike[best] >= max(_FEWEST_STEPS, (best - n_tiny) / 2) else 0.0


@kernel
def apart(a: float, b: float, period: float) -> float:
    """a − b, the short way round for angles."""
    difference = a - b
    return difference - period * np.rint(difference / period) if period and abs(difference) > 180 else difference


@lean_kernel
def deviation(values: Floats, frame: int, left: int, right: int, period: float) -> float:
    """How far the value at `frame` lies from the line through those at `left` and `right`."""
    rise = apart(values[right], values[left], period)
    return apart(values[frame], values[left] + rise * (frame - left) / (right - left), period)


@lean_kernel
def anchors(frames: Ints, n: int, k: int) -> tuple[int, int]:
    """The two of the first `n` trusted `frames` that best predict the k-th: one on each side, or two on one."""
    before, after = k > 0 and frames[k] - frames[k - 1] <= FARTHEST, k + 1 < n and frames[k + 1] - frames[k] <= FARTHEST
    if before and after:
        return frames[k - 1], frames[k + 1]
    if before and k > 1:
        return frames[k - 2], frames[k - 1]
    if after and k + 2 < n:
        return frames[k + 1], frames[k + 2]
    return -1, -1


@kernel
def spread(frame: int, left: int, right: int) -> float:
    """How many times less certain a line through these anchors is than one through the adjacent frames."""
    product = (frame - left) * (right - frame)
    return 1.0 if product == 1 else np.sqrt(product if product > 0 else -2 * product)


@kernel
def trusted_frames(values: Floats, frames: Ints) -> int:
    """Write the frames that have a value into `frames`, and count them."""
    n = 0
    for frame in range(len(values)):
        frames[n] = frame
        n += values[frame] == values[frame]
    return n


@kernel
def update_residuals(values: Floats, periods: Floats, rows: Ints, residuals: Singles) -> None:
    frames = np.empty(values.shape[1] + 1, np.int64)
    for row in rows:
        own, period, out = values[row], periods[row], residuals[row]
        out[0] = out[-1] = np.nan
        for frame in range(1, len(own) - 1):
            out[frame] = own[frame] - (own[frame - 1] + own[frame + 1]) / 2
        n = trusted_frames(own, frames)
        for k in range(n):
            frame = frames[k]
            if not abs(out[frame]) < (45 if period else np.inf):  # beside a gap, or across a wrap
                left, right = anchors(frames, n, k)
                out[frame] = 0 if left < 0 else deviation(own, frame, left, right, period) / spread(frame, left, right)
