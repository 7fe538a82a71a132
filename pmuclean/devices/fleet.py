"""The PMUs of a Block, whatever their rates, as one level a second of each channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmuclean.devices.robust import last_known, tiles
from pmuclean.frames.arrays import Floats, Mask
from pmuclean.frames.channels import in_order, is_angle, is_magnitude
from pmuclean.frames.clock import frame_time_us
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

SAMPLES = 5  # a second; nearly every frame rate is a multiple
MIN_PMUS = 3  # of two that disagree, either may be the wrong one

_LARGEST = 1e12  # beyond any measurement, even one a thousand times too large
_SPIKE_SCATTERS = 5.0  # a sample this many median deviations from its second's median is left out
_INCOHERENT_DEG = 20.0  # the angle of a dead line scatters more within a second, and that of a live one far less
_IN_STEP_DEG_S = 1.5  # 4 mHz: PMUs of one grid mostly agree better, and separate grids seldom do
_N_PROBES = 24  # seconds at which PMUs are compared in pairs


@dataclass(frozen=True)
class Track:
    """One PMU over the whole seconds of a Block and its margins."""

    pmu_id: str
    fps: int
    channels: tuple[str, ...]
    values: Floats  # (channel, frame); NaN if missing

    def read(self, channel: str, frames: slice | np.ndarray) -> Floats:
        """A channel, with NaN for what is no measurement. Phase A stands in for a positive sequence."""
        name = next((name for name in (channel, f"{channel}_a") if name in self.channels), None)
        if name is None:
            return np.full(self.values[0, frames].shape, np.nan)
        values = self.values[self.channels.index(name), frames]
        usable = np.abs(values) < _LARGEST
        if (sister := name.replace("_ang", "_mag")) in self.channels:
            usable &= ~(self.values[self.channels.index(sister), frames] <= 0)
        return np.where(usable, values, np.nan)


def sample(tracks: list[Track], channel: str) -> Floats:
    """(pmu, sample) a channel at `SAMPLES` a second."""
    return np.array([track.read(channel, _sampled_frames(track)) for track in tracks])


def _sampled_frames(track: Track) -> slice | np.ndarray:
    if track.fps % SAMPLES == 0:
        return slice(None, None, track.fps // SAMPLES)
    return np.rint(np.arange(track.values.shape[1] // track.fps * SAMPLES) * track.fps / SAMPLES).astype(np.intp)


@dataclass(frozen=True)
class Fleet:
    """Levels are shaped (pmu, second), and NaN where a PMU is silent, frozen or dead.

    Magnitudes are logarithms. `v_ang` is measured from the reference, `i_ang` from `v_ang`, and `freq` from the median.
    """

    tracks: list[Track]
    start_s: int
    levels: dict[str, Floats]
    angles: Floats  # (pmu, sample) of the voltage, from the reference
    reference: Floats  # (sample,) the angle of the grid as most PMUs see it, unwrapped
    frequency: Floats  # (second,) their median
    witnessed: Mask  # (second,) enough PMUs report to tell which one is wrong

    @property
    def n_seconds(self) -> int:
        return len(self.witnessed)

    @cached_property
    def grid_turn(self) -> Floats:
        """(second,) degrees by which the reference has turned since the second before."""
        return self.reference_turn(0.0)

    @cached_property
    def own_turn(self) -> Floats:
        """(pmu, second) degrees by which each PMU's angle has turned since the second before."""
        return wrap(np.diff(self.levels["v_ang"], prepend=np.nan)) + self.grid_turn

    def turn(self) -> Floats:
        """(pmu, second) the same against the reference."""
        return np.where(self.witnessed, wrap(np.diff(self.levels["v_ang"], prepend=np.nan)), np.nan)

    def reference_at(self, seconds: Floats) -> Floats:
        """The reference at times since the start; NaN beyond its ends."""
        known = np.arange(len(self.reference)) / SAMPLES
        return np.interp(seconds, known, self.reference, left=np.nan, right=np.nan)

    def reference_level(self, late_s: float | Floats) -> Floats:
        """(..., second) the mean angle of a PMU that follows the reference, and stamps its frames so late."""
        seconds = np.arange(len(self.reference)) / SAMPLES - np.expand_dims(late_s, -1)
        return tiles(self.reference_at(seconds), SAMPLES) @ np.full(SAMPLES, 1 / SAMPLES)

    def reference_turn(self, late_s: float | Floats) -> Floats:
        """(..., second) the `own_turn` of such a PMU."""
        return np.diff(self.reference_level(late_s), prepend=np.nan)

    def frames(self, pmu: int, channel: str, start: int, stop: int) -> tuple[Floats, Floats]:
        """Seconds since the start, and values in the terms of the levels, of every frame between two seconds."""
        track = self.tracks[pmu]
        frames = np.arange(max(start, 0) * track.fps, min(stop, self.n_seconds) * track.fps)
        seconds, values = frames / track.fps, track.read(channel, frames)
        if is_magnitude(channel):
            return seconds, np.log(values)
        if is_angle(channel):
            return seconds, values - self.reference_at(seconds)
        return seconds, values - self.frequency[frames // track.fps]

    def time_us(self, pmu: int, second: float) -> int:
        """The time of the PMU's frame nearest to a time since the start."""
        fps = self.tracks[pmu].fps
        return frame_time_us(self.start_s * fps + round(second * fps), fps)

    def extent_us(self, pmu: int) -> tuple[int, int]:
        """When the PMU's first frame lies, and when its last one is over."""
        track = self.tracks[pmu]
        frames = np.flatnonzero(~np.isnan(track.values).all(axis=0))
        return self.time_us(pmu, frames[0] / track.fps), self.time_us(pmu, (frames[-1] + 1) / track.fps)

    def switch(self, pmu: int, seconds: Floats, misfit_before: Floats, misfit_after: Floats) -> tuple[int, int]:
        """When the frames that fit one model end, and those that fit another begin. A gap may lie between."""
        known = np.flatnonzero(~np.isnan(loss := np.abs(misfit_before) - np.abs(misfit_after)))
        if not len(known):
            return (self.time_us(pmu, float(np.median(seconds))),) * 2
        n_before = int(np.argmin(np.concatenate([[0], np.cumsum(loss[known])])))
        frame_s = 1 / self.tracks[pmu].fps
        ended = seconds[known[n_before - 1]] + frame_s if n_before else seconds[known[0]]
        began = seconds[known[n_before]] if n_before < len(known) else ended
        return self.time_us(pmu, ended), self.time_us(pmu, began)

    def forget(self, pmu: int, seconds: slice) -> None:
        """Take a faulty time, and a second on either side, out of all later tests."""
        for level in self.levels.values():
            level[pmu, max(seconds.start - 1, 0) : seconds.stop + 1] = np.nan


def gather(tracks: list[Track], start_s: int) -> Fleet:
    angles = sample(tracks, "v_ang")
    frozen = np.diff(angles, prepend=np.nan) == 0
    angles[frozen] = np.nan
    reference = _reference(angles, members := _largest_grid(angles))
    relative = wrap(angles - reference)
    angle, scatter = _levels(relative, circular=True)
    dead = scatter > _INCOHERENT_DEG
    angle[dead] = np.nan
    # Medians of small steps do not add up to the median of the whole, so what is common to all is taken out again.
    bridged = median(wrap(angle - np.take_along_axis(angle, last_known(angle), 1))[members], axis=0)
    common = median(wrap(np.diff(angle[members], prepend=np.nan)), axis=0)
    common = np.cumsum(np.nan_to_num(np.where(np.isnan(common), bridged, common)))
    reference += np.interp(np.arange(len(reference)), np.arange(len(common)) * SAMPLES + SAMPLES // 2, common)

    levels = {"v_ang": wrap(angle - common), "i_ang": _levels(wrap(sample(tracks, "i_ang") - angles), circular=True)[0]}
    sent = in_order(name for track in tracks for name in track.channels)
    for name in ("v_mag", "i_mag", "freq", *(name for name in sent if is_magnitude(name) and name[-2] == "_")):
        values = sample(tracks, name)
        values[frozen | (values <= 0)] = np.nan
        levels[name] = np.where(dead, np.nan, _levels(values if name == "freq" else np.log(values))[0])
    frequency = median(levels["freq"][members], axis=0)
    levels["freq"] -= frequency
    reporting = ~np.isnan(angle) | ~np.isnan(levels["v_mag"])
    witnessed = (reporting.sum(axis=0) >= MIN_PMUS) & (reporting[members].sum(axis=0) >= MIN_PMUS - 1)
    return Fleet(tracks, start_s, levels, relative, reference, frequency, witnessed)


def _largest_grid(angles: Floats) -> Mask:
    """(pmu,) the PMUs in step with the one that is in step with the most; all, if no two are."""
    turns = wrap(np.diff(angles[:, ::SAMPLES]))
    turns = turns[:, ~np.isnan(turns).all(axis=0)].astype(np.float32)
    turns = turns[:, :: max(1, turns.shape[1] // _N_PROBES)]
    apart = np.abs(turns[:, None] - turns)
    in_step = (apart < _IN_STEP_DEG_S).sum(axis=2) > 2 * (apart >= _IN_STEP_DEG_S).sum(axis=2)
    members = in_step[in_step.sum(axis=1).argmax()]
    return members if members.sum() > 1 else np.ones(len(angles), bool)


def _reference(angles: Floats, members: Mask) -> Floats:
    turn = median(wrap(np.diff(angles[members], prepend=np.nan)), axis=0)
    known = np.flatnonzero(~np.isnan(turn))
    return np.cumsum(np.interp(np.arange(len(turn)), known, turn[known])) if len(known) else np.zeros(len(turn))


def _levels(samples: Floats, circular: bool = False) -> tuple[Floats, Floats]:
    """(pmu, second) the mean without spikes, which evens out an oscillation as a median would not, and the scatter."""
    seconds = tiles(samples, SAMPLES)
    centre = median(seconds)
    apart = seconds - centre[..., None]
    if circular:  # a second that straddles ±180° is whole when seen from the other side
        split = np.nonzero(np.abs(centre) > 90)
        centre[split] = median(seconds[split] % 360)
        apart = wrap(seconds - centre[..., None])
    distance = np.abs(apart)
    scatter = median(distance)
    kept = distance <= _SPIKE_SCATTERS * scatter[..., None]
    count = kept @ np.ones(SAMPLES)
    count[count <= SAMPLES // 2] = np.nan
    level = centre + np.where(kept, apart, 0) @ np.ones(SAMPLES) / count
    if circular:  # an angle that turns is not at its mean when samples are missing on one side
        steps = wrap(np.diff(centre, prepend=np.nan, append=np.nan))
        before, after = steps[:, :-1], steps[:, 1:]
        slope = np.where(before * after > 0, np.where(np.abs(before) < np.abs(after), before, after), 0)
        level -= slope * (kept @ (np.arange(SAMPLES) - SAMPLES // 2)) / count / SAMPLES
    return level, scatter
