"""The positive sequence of three phases."""

import numpy as np
from numpy.typing import NDArray

from pmuclean.frames.arrays import Codes, Floats, Ints, Mask
from pmuclean.frames.block import Block
from pmuclean.frames.phasors import to_complex

_TURN = np.exp(2j * np.pi / 3)
_LARGEST = 1e8  # volts, amperes or degrees; anything beyond is a sentinel


def phasors(magnitudes: Floats, angles_deg: Floats) -> NDArray[np.complex128]:
    """(phase, row) phasors; NaN for values that no device can have measured."""
    is_possible = (magnitudes >= 0) & (magnitudes < _LARGEST) & (np.abs(angles_deg) < _LARGEST)
    return to_complex(np.where(is_possible, magnitudes, np.nan), np.where(is_possible, angles_deg, np.nan))


def rotations(phases: NDArray[np.complex128], series: Ints, n_series: int) -> Ints:
    """Per series: 1 if the phases turn A-B-C, −1 if A-C-B, 0 if its rows are no three-phase set or hold none."""
    forward, backward, zero = np.abs(
        [_sequence(phases, _TURN), _sequence(phases, _TURN.conjugate()), phases.mean(axis=0)]
    )
    n_live, n_forward, n_backward = (
        np.bincount(series[rows], minlength=n_series)
        for rows in (forward + backward + zero > 0, forward > 2 * (backward + zero), backward > 2 * (forward + zero))
    )
    return np.where(np.maximum(n_forward, n_backward) > 0.1 * n_live, np.where(n_forward >= n_backward, 1, -1), 0)


def dropouts(magnitudes: Floats) -> Mask:
    """Rows of (phase, row) in which some phases read exactly zero and others do not."""
    is_zero = magnitudes == 0
    return np.asarray(is_zero.any(axis=0) & ~is_zero.all(axis=0))


def positive_sequence(phases: NDArray[np.complex128], rotation: Ints) -> tuple[Floats, Floats]:
    """Magnitude and angle in degrees of (A + αB + α²C) / 3, with B and C swapped where `rotation` is −1."""
    sequence = _sequence(phases, np.where(rotation < 0, _TURN.conjugate(), _TURN))
    return np.abs(sequence), np.degrees(np.angle(sequence))


def inherit_phase_codes(block: Block, codes: Codes) -> Codes:
    """Mark a positive sequence as bad wherever it was computed from a phase value that is. Shaped like the Block."""
    codes = codes.copy("K")
    for kind in "vi":
        names = [f"{kind}_{part}{phase}" for part in ("mag", "ang") for phase in ("", "_a", "_b", "_c")]
        if not set(names) <= set(block.channels):
            continue
        index = np.array([block.channels.index(name) for name in names]).reshape(2, 4)  # (part, sequence and phases)
        worst = codes[:, :, index[:, 1:].ravel()].max(axis=2)
        frames, pmus = np.nonzero(worst)
        magnitudes, angles = np.moveaxis(block.values[frames, pmus][:, index], 0, 2)
        phases = phasors(magnitudes[1:], angles[1:])
        # A device's own sequence is a measurement of its own, and never equals ours to twelve digits.
        is_computed = np.any(
            [np.isclose(np.abs(_sequence(phases, turn)), magnitudes[0], 1e-12, 0) for turn in (_TURN, _TURN**2)], axis=0
        )
        for channel in index[:, 0]:
            own = codes[frames, pmus, channel]
            codes[frames, pmus, channel] = np.where(is_computed & (own == 0), worst[frames, pmus], own)
    return codes


def _sequence(phases: NDArray[np.complex128], turn: complex | NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.asarray((phases[0] + turn * phases[1] + np.conjugate(turn) * phases[2]) / 3)
