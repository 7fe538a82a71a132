"""The low-rank Hankel algebra of Hao, Wang, Chow, Farantatos and Patel.

A window is (frame, series), complex, without NaN. Column j of its Hankel matrix stacks frames j to j + depth − 1.
That matrix is tall and has few columns, so it is never built: its singular values and right singular vectors
come from the small Gram matrix of its columns.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from pmuclean.frames.arrays import Floats, Ints, Mask
from pmuclean.frames.compiled import kernel

Phasors = NDArray[np.complex128]

# The paper fits trusted entries only. With this weight estimates count just when no trusted entry is left,
# which is what carries the fit through a blackout longer than a column.
ESTIMATE_WEIGHT = 1e-6
RIDGE = 1e-13


@njit(cache=True, fastmath=True)
def gram(window: Phasors, weight: Floats, depth: int) -> Phasors:
    """H*·H of the Hankel matrix whose series are scaled by the square root of `weight`."""
    n_frames, n_series = window.shape
    n_columns = n_frames - depth + 1
    product = np.zeros((n_columns, n_columns), np.complex128)
    for early in range(n_frames):
        for lag in range(min(n_columns, n_frames - early)):
            inner = 0j
            for series in range(n_series):
                inner += weight[series] * (window[early, series].conjugate() * window[early + lag, series])
            for column in range(max(0, early - depth + 1), min(early + 1, n_columns - lag)):
                product[column, column + lag] += inner
                product[column + lag, column] = product[column, column + lag].conjugate()
    return product


@njit(cache=True, fastmath=True)
def column_basis(window: Phasors, weight: Floats, depth: int, rank_error: float) -> Phasors:
    """(rank, depth, series) dominant left singular vectors in the series' own units; step 1 of Algorithm 1."""
    energy, right = np.linalg.eigh(gram(window, weight, depth))
    n_columns, n_series = len(energy), window.shape[1]
    allowed, first = rank_error**2 * energy.sum(), 0
    while first < n_columns and energy[first] <= allowed:
        allowed -= max(energy[first], 0.0)
        first += 1
    basis = np.zeros((n_columns - first, depth, n_series), np.complex128)
    for mode in range(first, n_columns):
        for column in range(n_columns):
            share = right[column, mode] / np.sqrt(energy[mode])
            for row in range(depth):
                for series in range(n_series):
                    basis[mode - first, row, series] += share * window[column + row, series]
    return basis


@njit(cache=True, fastmath=True)
def last_frame(basis: Phasors, column: Phasors, trusted: Mask, weight: Floats) -> Phasors:
    """(series,) last frame of the combination of `basis` that best fits the frames in `column`.

    With depth − 1 frames this is the prediction of steps 3 and 4; with all `depth`, the estimate of step 5.
    """
    rank, depth, n_series = basis.shape
    normal, target = np.zeros((rank, rank), np.complex128), np.zeros(rank, np.complex128)
    for row in range(len(column)):
        for series in range(n_series):
            say = weight[series] * (1.0 if trusted[row, series] else ESTIMATE_WEIGHT)
            for mode in range(rank):
                weighted = say * basis[mode, row, series].conjugate()
                target[mode] += weighted * column[row, series]
                for other in range(rank):
                    normal[mode, other] += weighted * basis[other, row, series]
    _solve_in_place(normal, target)
    frame = np.zeros(n_series, np.complex128)
    for mode in range(rank):
        for series in range(n_series):
            frame[series] += target[mode] * basis[mode, depth - 1, series]
    return frame


@kernel
def _solve_in_place(normal: Phasors, target: Phasors) -> None:
    """Gauss–Jordan on a Hermitian system of a few unknowns; a direction that the data leave open gets zero."""
    rank, size = len(target), 0.0
    for mode in range(rank):
        size += normal[mode, mode].real
    for mode in range(rank):
        pivot = normal[mode, mode].real
        inverse = 1.0 / pivot if pivot > RIDGE * size else 0.0
        target[mode] *= inverse
        for column in range(rank):
            normal[mode, column] *= inverse
        for row in range(rank):
            if row != mode:
                factor = normal[row, mode]
                target[row] -= factor * target[mode]
                for column in range(rank):
                    normal[row, column] -= factor * normal[mode, column]


@kernel
def rank_one_error(window: Phasors, weight: Floats, depth: int) -> float:
    """The paper's e¹: the relative error of the best rank-1 approximation of the Hankel matrix."""
    energy, _ = np.linalg.eigh(gram(window, weight, depth))
    total = energy.sum()
    return float(np.sqrt(max(total - energy[-1], 0.0) / total)) if total > 0 else 0.0


@kernel
def is_coherent(window: Phasors, weight: Floats, depth: int, shuffles: Ints, ratio: float) -> bool:
    """Equation 13: whether shuffling the frames spoils the low rank, as it does for dynamics and not for bad data.

    `shuffles` is (shuffle, frame). The paper draws one; the mean over several keeps luck out of the verdict.
    """
    shuffled, error = np.empty_like(window), 0.0
    for order in shuffles:
        for frame in range(len(window)):
            for series in range(window.shape[1]):
                shuffled[frame, series] = window[order[frame], series]
        error += rank_one_error(shuffled, weight, depth) / len(shuffles)
    return error >= ratio * rank_one_error(window, weight, depth)
