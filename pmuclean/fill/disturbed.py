"""Missing values in a disturbance as the pretrained model sees them: more candidates, and inputs free of scale."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pmuclean.fill import inputs as names
from pmuclean.fill.candidates import Estimator, prior_blend
from pmuclean.fill.draft import BIN_FRAMES, KNOWN, Draft, Gaps
from pmuclean.fill.layout import FREQ, I_ANG, I_MAG, ROCOF, V_ANG, V_MAG, Layout
from pmuclean.fill.matches import match_peers
from pmuclean.fill.tasks import REACH_FRAMES
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles

DISTURBED = 6.0  # times the local noise around it: a gap with so much in any frame lies in a disturbance
_MOST_CELLS = 40_000  # of a Block, those of the noisiest gaps: each costs ten times what a calm one does
_SIDE_FRAMES = 24  # looked at on either side of a gap: more than a fault lasts
_SIDE_BINS = 25  # of local noise, on either side of a gap
_FARTHEST = 6.0  # a candidate lies within this many times the bridges' error and difference of their blend


@dataclass(frozen=True)
class Disturbed:
    """One entry per value. Candidate k stands for the value `prior + scale * candidates[:, k]`."""

    prior: Floats  # the blend of the two bridges
    scale: Floats  # the candidates' standard deviation, with the bridges' own error
    candidates: Floats  # (value, candidate) as CANDIDATES names them; the first is the prior, and so 0
    inputs: Singles  # (value, input) as INPUTS names them
    feature: Ints

    @classmethod
    def of(cls, estimator: Estimator, cells: Ints) -> Self:
        """Describe some cells of the estimator's gaps. Those gaps have a value at each end."""
        draft, layout, found = estimator.draft, estimator.layout, estimator.found.at(cells)
        owner, row, frame = (column[cells] for column in estimator.gaps.cells())
        chosen, gap = np.unique(owner, return_inverse=True)
        gaps = estimator.gaps[chosen]
        sides, places = _Sides.of(draft.values, gaps.row, gaps), gaps.places(row, frame)
        since, until = frame - gaps.start[gap] + 1, gaps.stop[gap] - frame
        share = since / (since + until)
        bends, scores = (each[places] for each in match_peers(draft, layout.sources, gaps.row, gaps.start, gaps.stop))
        slopes, surplus = (each[gap] for each in _from_sister(draft, layout, gaps, sides))

        prior = prior_blend(found.own, found.own_error, found.peer, found.peer_error)
        across, before, after = sides.across[gap], sides.before[gap], sides.after[gap]
        level_before, level_after = (np.median(side, axis=1)[gap] for side in (sides.before, sides.after))
        off_line = {
            "prior": prior - found.line,
            "own_bridge": found.own - found.line,
            "peer_bridge": found.peer - found.line,
            "line": np.zeros(len(cells)),
            "step_at_end": -share * across,
            "step_at_start": (1 - share) * across,
            "settled_level": (1 - share) * level_before + share * level_after,
            "cubic": _cubic(-before[:, 1], after[:, 1], across, since, until),
            "own_channels": _cubic(slopes[:, 1], slopes[:, 2], across, since, until) * (surplus == 0) + surplus,
            **_named(names.MATCHED, bends),
        }
        moves = {name: off_line[name] - off_line["prior"] for name in names.CANDIDATES}
        error = np.minimum(found.own_error, found.peer_error) + 1e-12 * np.abs(prior) + 1e-30
        farthest = _FARTHEST * np.sqrt(error**2 + (found.own - found.peer) ** 2 + found.second_shift**2)[:, None]
        candidates = farthest * np.tanh(np.column_stack(list(moves.values())) / farthest)
        scale, feature = np.hypot(candidates.std(axis=1), error), layout.feature[row]

        columns = {
            **{f"to_{name}": move for name, move in moves.items()},
            **{f"distance_to_{name}": np.abs(moves[name]) for name in names.SIZED_CANDIDATES},
            **{f"before_edge_by_{frames}": before[:, frames] for frames in names.NEAR_FRAMES},
            **{f"after_edge_by_{frames}": after[:, frames] for frames in names.NEAR_FRAMES},
            "far_before_edge": before[:, -1],
            "far_after_edge": after[:, -1],
            "step_across": across,
            "direction": np.where(across < 0, -1.0, 1.0),
            "own_bridge_error": found.own_error,
            "peer_bridge_error": found.peer_error,
            "second_pass_shift": np.abs(found.second_shift),
            "frames_since_edge": since,
            "frames_until_edge": until,
            "share_of_gap": share,
            "frames_edge_to_edge": since + until,
            "local_noise": found.local_noise,
            "fps": np.full(len(cells), layout.block.fps),
            "relative_scale": scale / _level(feature, found.line),
            **_named(names.FROM_OWN_CHANNELS, slopes),
            **_named(names.MATCH_SCORES, scores),
            **_named(names.SIDE_STEPS, sides.variability[gap]),
            **_named(("is_guess_2_before", "is_guess_2_after"), _guessed_beside(draft, gaps)[gap]),
            **_named(names.PMU_STEPS, _pmu_step_shares(draft, layout, gaps)[gap]),
            **_named(names.PEAK_NOISE, _noise_over_sides(estimator, chosen, gap, found.local_noise)),
        }
        return cls(prior, scale, candidates / scale[:, None], _as_inputs(columns, scale), feature)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, which: Ints | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def input(self, name: str) -> Singles:
        return self.inputs[:, names.INPUTS.index(name)]


def _named(columns: tuple[str, ...], matrix: Floats) -> dict[str, Floats]:
    return dict(zip(columns, matrix.T, strict=True))


def _as_inputs(columns: dict[str, np.ndarray], scale: Floats) -> Singles:
    """(value, input) the columns in the model's order, free of the series' unit."""
    upwards = columns["direction"] / scale
    inputs = [columns[name] * upwards for name in names.SIGNED] + [columns[name] / scale for name in names.SIZES]
    inputs += [columns[name] for name in names.PLAIN]
    return np.clip(np.column_stack(inputs), -1e9, 1e9).astype(np.float32)


def disturbed_gaps(estimator: Estimator) -> Mask:
    """(gap,) whether it lies in a disturbance and has a value at each end."""
    gaps, peak = estimator.gaps, estimator.peak_noise.copy()
    # What a long gap hides from every PMU may show only in the swing after it.
    long = np.flatnonzero(gaps.length > _SIDE_FRAMES)
    peak[long] = np.maximum(peak[long], _noise_at(estimator, long, gaps.stop, np.arange(_SIDE_FRAMES)).max(axis=1))
    disturbed = (peak > DISTURBED) & (gaps.start > 0) & (gaps.stop < estimator.draft.values.shape[1])
    # Where a disturbance lasts, the bridges are fitted on its like, and need no help.
    at, away = np.flatnonzero(disturbed), np.linspace(-REACH_FRAMES, REACH_FRAMES, 16, dtype=int)
    disturbed[at] = peak[at] > DISTURBED * np.median(_noise_at(estimator, at, gaps.start, away), axis=1)
    noisiest = np.flatnonzero(disturbed)[np.argsort(-peak[disturbed], kind="stable")]
    disturbed[noisiest[np.cumsum(gaps.length[noisiest]) > _MOST_CELLS]] = False
    return disturbed


def _noise_over_sides(estimator: Estimator, chosen: Ints, gap: Ints, local_noise: Floats) -> Floats:
    """(cell, 3) the gap's peak of local noise over the median on its calmer and its noisier side, and over the cell's.

    Near 1, the disturbance goes on around the gap, so that the bridges were fitted on its like.
    """
    gaps, away = estimator.gaps, BIN_FRAMES * (3 + np.arange(_SIDE_BINS))
    sides = _noise_at(estimator, chosen, gaps.start, -away), _noise_at(estimator, chosen, gaps.stop, away)
    usual = np.sort(np.median(sides, axis=2).T)
    return estimator.peak_noise[chosen][gap, None] / np.column_stack([usual[gap], local_noise])


def _noise_at(estimator: Estimator, chosen: Ints, frame: Ints, away: Ints) -> Singles:
    """(chosen gap, away) the local noise of each gap's series, so many frames from its `frame`."""
    bins = np.clip((frame[chosen, None] + away) // BIN_FRAMES, 0, estimator.noise.shape[1] - 1)
    return estimator.noise[estimator.gaps.row[chosen, None], bins]


@dataclass(frozen=True)
class _Sides:
    """A series on either side of each gap, without its drift."""

    before: Floats  # (gap, _SIDE_FRAMES) from the gap's edge backwards, less the value at the edge
    after: Floats  # the same forwards
    across: Floats  # (gap,) the step from edge to edge
    drift: Floats  # (gap,) the median step of a frame
    edges: Floats  # (gap, 2) the values at the edges

    @classmethod
    def of(cls, values: Floats, row: Ints, gaps: Gaps) -> Self:
        away, last = np.arange(_SIDE_FRAMES), values.shape[1] - 1
        before = values[row[:, None], np.maximum(gaps.start[:, None] - 1 - away, 0)]
        after = values[row[:, None], np.minimum(gaps.stop[:, None] + away, last)]
        drift = np.median(np.hstack([-np.diff(before), np.diff(after)]), axis=1)
        ramp, edges = np.outer(drift, away), np.column_stack([before[:, 0], after[:, 0]])
        across = after[:, 0] - before[:, 0] - drift * (gaps.length + 1)
        return cls(before - before[:, :1] + ramp, after - after[:, :1] - ramp, across, drift, edges)

    @property
    def variability(self) -> Floats:
        """(gap, 4) the median and the root mean square step, before and after."""
        steps = [np.abs(np.diff(side)) for side in (self.before, self.after)]
        return np.column_stack([size for s in steps for size in (np.median(s, axis=1), np.sqrt((s**2).mean(axis=1)))])


def _cubic(first_slope: Floats, last_slope: Floats, across: Floats, since: Ints, until: Ints) -> Floats:
    """How far from the line a curve lies that leaves and meets the gap's edges with these slopes, which soon fade."""
    span = since + until
    first, last = first_slope - across / span, last_slope - across / span
    return since * until / span**2 * (until * first - since * last) * np.minimum(6 / span, 1)


def _from_sister(draft: Draft, layout: Layout, gaps: Gaps, sides: _Sides) -> tuple[Floats, Floats]:
    """What frequency says of an angle's steps, an angle of frequency, and frequency of ROCOF; 0 without that sister.

    The first, (gap, 4), has the two frames on either side: an angle's slope, or what its sister says the value is.
    The second, (gap,), is how far the mean of the gap must lie from the line to add up to the sister's step across it.
    """
    slopes, surplus, fps = np.zeros((len(gaps), 4)), np.zeros(len(gaps)), layout.block.fps
    feature = layout.feature[gaps.row]
    for explained, source, factor in (((V_ANG, I_ANG), FREQ, 360 / fps), (FREQ, V_ANG, fps / 360), (ROCOF, FREQ, fps)):
        at = np.flatnonzero(np.isin(feature, explained))
        if (row := layout.sister(gaps.row[at], source)) is None or not len(at):
            continue
        sister, length = _Sides.of(draft.values, row, gaps[at]), gaps.length[at]
        if explained == (V_ANG, I_ANG):
            slopes[at] = factor * _about_median(sister)
            continue
        steps = np.column_stack([-np.diff(sister.before[:, :3])[:, ::-1], np.diff(sister.after[:, :3])])
        own = _about_median(_Sides(*(part[at] for part in vars(sides).values())))
        slopes[at] = factor * steps - own
        surplus[at] = (factor * sister.across - (length + 1) * own[:, 1:3].mean(axis=1)) / length
        surplus[at] *= (draft.state[row, gaps.start[at] - 1] == KNOWN) & (draft.state[row, gaps.stop[at]] == KNOWN)
    return slopes, surplus


def _about_median(sides: _Sides) -> Floats:
    """(gap, 4) the two values on either side, in the order of time, less the median of both sides."""
    before, after = sides.before + sides.edges[:, :1], sides.after + sides.edges[:, 1:]
    return np.hstack([before[:, 1::-1], after[:, :2]]) - np.median(np.hstack([before, after]), axis=1, keepdims=True)


def _guessed_beside(draft: Draft, gaps: Gaps) -> Floats:
    """(gap, 2) whether the frames next to the edges are guesses."""
    frames = np.clip(np.column_stack([gaps.start - 2, gaps.stop + 1]), 0, draft.state.shape[1] - 1)
    return (draft.state[gaps.row[:, None], frames] != KNOWN).astype(float)


def _pmu_step_shares(draft: Draft, layout: Layout, gaps: Gaps) -> Floats:
    """(gap, 5) how the PMU's movement is shared among the step across the gap and the two on either side."""
    n_channels = len(layout.block.channels)
    rows = layout.pmu[gaps.row, None] * n_channels + np.arange(min(n_channels, 4))
    frames = np.hstack([gaps.start[:, None] + np.arange(-4, 0), gaps.stop[:, None] + np.arange(4)])
    frames = np.clip(frames, 0, draft.values.shape[1] - 1)
    steps, spans = np.diff(draft.values[rows[:, :, None], frames[:, None]]), np.diff(frames)[:, None]
    moves = np.abs(steps - np.median(steps / np.maximum(spans, 1), axis=2, keepdims=True) * spans)[:, :, 1:-1]
    return (moves / (moves.sum(axis=2, keepdims=True) + 1e-30)).mean(axis=1)


def _level(feature: Ints, line: Floats) -> Floats:
    """What makes a size comparable between PMUs: a magnitude's own value, and 1 for the other features."""
    return np.where(np.isin(feature, (V_MAG, I_MAG)), np.abs(line) + 1e-30, 1.0)
