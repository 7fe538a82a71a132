"""A clock that slips and recovers: all angles of one PMU jump by the same amount, and jump back."""

import numpy as np

from pmuclean.detect.levels import EDGE, PLAIN, Levels, apart, at_frames, chunk_of, deviation, trusted_frames
from pmuclean.detect.screen import SIGMAS
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles
from pmuclean.frames.channels import is_angle, is_magnitude
from pmuclean.frames.compiled import kernel, lean_kernel

_LONGEST_SLIP_S = 2.0  # a longer one is left to the checks of devices
_LEAST_SLIP_DEG = 0.5  # about the 1% of total vector error that C37.118 allows
_LONGEST_EDGE = 3 * EDGE  # frames in which the longest filter rings after a jump
_SAME_TURN = 0.2  # of the slip: how far the other angles may differ from it, and the return from the jump
_FLINCH = 0.1  # per unit for each radian of the slip; the grid cannot turn a voltage without changing the flows more
_NOISY = 2.0  # times its noise: what a channel may move in RMS and still count as unmoved


def clock_slips(levels: Levels, channels: tuple[str, ...], site: Ints, fps: int) -> Mask:
    """(series, frame) the angles of a PMU whose phasors all jump by one angle, keep their size, and jump back.

    No other site may see it, and there need be none.
    """
    found = np.zeros(levels.values.shape, bool)
    angles, magnitudes = (np.flatnonzero([is_kind(name) for name in channels]) for is_kind in (is_angle, is_magnitude))
    voltages = [int(row) for row in angles if channels[row].startswith("v_")]
    for pmu in range(len(site)):
        first = pmu * len(channels)
        # The first voltage that the PMU has leads.
        for row in (row for row in voltages if not np.isnan(levels.values[first + row]).all()):
            others = np.unique(site[site != site[pmu]]) * len(channels) + row
            arrays = levels.values, levels.residuals, levels.noise.quiet
            _slips(*arrays, first + row, first + angles, first + magnitudes, others, int(_LONGEST_SLIP_S * fps), found)
            break
    return found


@kernel
def _slips(
    values: Floats,
    residuals: Singles,
    noise: Singles,
    lead: int,
    angles: Ints,
    magnitudes: Ints,
    others: Ints,
    longest: int,
    found: Mask,
) -> None:
    frames = np.empty(values.shape[1] + 1, np.int64)
    n = trusted_frames(values[lead], frames)
    edges = [(0, 0)][:0]  # the first and last of the trusted frames in which the leading angle bends plainly
    for k in range(1, n - 1):
        if _bend(residuals, noise, lead, frames[k]) > PLAIN:
            if edges and k - edges[-1][1] <= 2:
                edges[-1] = edges[-1][0], k
            else:
                edges.append((k, k))
    done = 0
    for number, (start, settled) in enumerate(edges):
        for leaving, stop in edges[number : number + 2]:  # a brief slip has a single edge
            left, right = frames[start], frames[stop]
            is_sharp = max(settled - start, stop - leaving) <= _LONGEST_EDGE
            if start < done or not is_sharp or stop - start < 2 or frames[leaving] - frames[settled] > longest:
                continue
            size = _slip_size(values[lead], frames, start, settled, leaving, stop)
            n_turning = 0
            if size:  # from a frame farther out as well, since a spike at either end would pass for a turn
                for a, b in ((left, right), (frames[start - 1], frames[stop + 1])):
                    n_turning = _all_turn(values, noise, lead, angles, magnitudes, a, b, size, right - left - 1)
                    if not n_turning:
                        break
            # A brief turn of one angle alone is the guard's to judge.
            if n_turning <= (leaving == start):
                continue
            n_seeing = 0
            for other in others:
                away = max([_bend(residuals, noise, other, frames[k]) for k in range(start, settled + 1)])
                back = max([_bend(residuals, noise, other, frames[k]) for k in range(leaving, stop + 1)])
                n_seeing += min(away, back) > SIGMAS
            if 2 * n_seeing < max(len(others), 1):
                quiet = noise[lead, chunk_of(left, noise.shape[1])]
                for frame in frames[start + 1 : stop]:
                    # A true frame may lie between two brief slips.
                    is_off = abs(deviation(values[lead], frame, left, right, 360.0)) > PLAIN * quiet
                    for row in angles:
                        found[row, frame] = is_off and values[row, frame] == values[row, frame]
                done = stop


@lean_kernel
def _bend(residuals: Singles, noise: Singles, row: int, frame: int) -> float:
    """The residual over the noise; 0 if there is none."""
    return float(np.fmax(abs(residuals[row, frame]) / noise[row, chunk_of(frame, noise.shape[1])], 0.0))


@lean_kernel
def _slip_size(angle: Floats, frames: Ints, start: int, settled: int, leaving: int, stop: int) -> float:
    """How far, in degrees, an angle jumps at one edge and back at the other; 0 if it does not, or changes its pace.

    The edges are places in `frames`. A change of pace is one of frequency, which is the grid's.
    """
    jump, bend = _jump(angle, frames, start, settled)
    if leaving == start:
        size, miss = 0.0, jump
        for k in range(start + 1, stop):
            size = max(size, abs(deviation(angle, frames[k], frames[start], frames[stop], 360.0)))
    else:
        back, bend_back = _jump(angle, frames, leaving, stop)
        size, miss, bend = abs(jump), jump + back, max(bend, bend_back)
    return size if size > _LEAST_SLIP_DEG and max(abs(miss), bend) < _SAME_TURN * size else 0.0


@lean_kernel
def _jump(angle: Floats, frames: Ints, first: int, last: int) -> tuple[float, float]:
    """An angle's turn across an edge beyond its pace, and what the change of that pace makes in the same time."""
    left, right = frames[first], frames[last]
    before = apart(angle[left], angle[frames[first - 1]], 360.0) / (left - frames[first - 1])
    after = apart(angle[frames[last + 1]], angle[right], 360.0) / (frames[last + 1] - right)
    jump = apart(angle[right], angle[left] + (before + after) / 2 * (right - left), 360.0)
    return jump, abs(after - before) * max(right - left, 1)


@kernel
def _all_turn(
    values: Floats,
    noise: Singles,
    lead: int,
    angles: Ints,
    magnitudes: Ints,
    left: int,
    right: int,
    size: float,
    n_turned: int,
) -> int:
    """How many angles plainly turn as the leading one does; 0 unless all do, and a magnitude is seen to stay."""
    n_turning = n_steady = 0
    for number, row in enumerate(np.concatenate((angles, magnitudes))):
        is_turning, n, squares = number < len(angles), 0, 0.0
        for frame in range(left + 1, right):
            off = deviation(values[row], frame, left, right, 360.0 * is_turning)
            off -= deviation(values[lead], frame, left, right, 360.0) if is_turning else 0.0
            if off == off:
                n, squares = n + 1, squares + off * off
        if n:
            unsure = _NOISY * noise[row, chunk_of(left, noise.shape[1])]
            allowed = _SAME_TURN * size if is_turning else _FLINCH * np.radians(size)
            if np.sqrt(squares / n) > unsure + allowed * np.sqrt(min(n_turned / n, 1)):
                return 0
            n_turning += is_turning and unsure < size
            n_steady += not is_turning and unsure < np.radians(size)
        elif (values[row, left : right + 1] == values[row, left : right + 1]).any():
            return 0
    return n_turning if n_steady else 0


def edge_frequencies(levels: Levels, slipped: tuple[Ints, Ints], channels: tuple[str, ...]) -> tuple[Ints, Ints]:
    """Series and frames of the spikes of frequency that the jumps of these slipped angles have made."""
    if "freq" not in channels:
        return slipped[0][:0], slipped[1][:0]
    n_frames = levels.values.shape[1]
    first = (slipped[0] // len(channels) * len(channels) + channels.index("freq")) * n_frames + slipped[1]
    rows, frames = np.divmod(np.union1d(first, first + 1), n_frames)
    size, before, after = (np.abs(levels.residuals[rows, np.minimum(frames + k, n_frames - 1)]) for k in (0, -1, 1))
    is_spike = (size > PLAIN * at_frames(levels.noise.quiet, rows, frames)) & (size >= np.fmax(before, after))
    is_spike &= ~np.isnan(levels.values[rows, frames])
    return rows[is_spike], frames[is_spike]
