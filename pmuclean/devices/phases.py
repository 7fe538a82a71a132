"""Phases on the wrong inputs: three balanced phasors that are not 120° apart in the grid's order."""

from collections.abc import Iterator

import numpy as np

from pmuclean.devices.evidence import PHASE_ORDER, Evidence
from pmuclean.devices.fleet import SAMPLES, Fleet, sample
from pmuclean.devices.robust import lasting, tiles
from pmuclean.devices.witnesses import typical
from pmuclean.frames.arrays import Floats
from pmuclean.frames.medians import median
from pmuclean.frames.phasors import wrap

SWAPPED, REVERSED = "swapped", "reversed"

# The angles of B and C from A in a grid that turns A-B-C.
_PATTERNS = {
    "": (-120, 120),
    SWAPPED: (120, -120),
    f"a {REVERSED}": (60, -60),
    f"b {REVERSED}": (60, 120),
    f"c {REVERSED}": (-120, -60),
}
_TOLERANCE_DEG = 20.0  # under half of the distance between patterns
_LEAST_BALANCE = 0.6  # smallest phase over largest; an open phase falls to half or less, and takes any angle
_UNWITNESSED = 0.6  # the confidence in a swap that may as well be a grid that turns A-C-B
_EDGE_S = 3  # how far from its second the exact edge is sought


def find_phase_orders(fleet: Fleet, rotation: str | None) -> Iterator[tuple[int, slice, Evidence]]:
    """The PMU, the seconds and the evidence. `rotation` is the grid's; None takes it from the voltages of most PMUs."""
    patterns = {kind: _patterns(fleet, kind) for kind in "vi"}
    usual = np.array([median(row) for row in patterns["v"].values()])
    backward = rotation == "acb" if rotation else np.count_nonzero(usual == 1) > max(1, len(usual) / 2)
    for kind in "vi":
        for pmu, seen in (_patterns(fleet, kind, -1) if backward else patterns[kind]).items():
            for number, name in enumerate(_PATTERNS):
                if not number or not (seen == number).any():
                    continue
                for span in lasting(np.where(np.isnan(seen), np.nan, np.where(seen == number, 1.0, -1.0))):
                    times = _edges(fleet, pmu, kind, span, np.array(_PATTERNS[name]) * (-1 if backward else 1))
                    pair, by_step = _pair(fleet, pmu, kind, span, seen == 0) if name == SWAPPED else ("", True)
                    own_other = patterns["i" if kind == "v" else "v"].get(pmu, seen)[span]
                    witnessed = rotation or by_step or len(usual) > 1 or median(own_other) == 0
                    sure = float(np.mean(seen[span][~np.isnan(seen[span])] == number)) if witnessed else _UNWITNESSED
                    detail = f"{pair} {name}".strip()
                    yield pmu, span, Evidence(fleet.tracks[pmu].pmu_id, PHASE_ORDER, *times, None, sure, kind, detail)


def _patterns(fleet: Fleet, kind: str, sense: int = 1) -> dict[int, Floats]:
    """For each three-phase PMU, the (second,) index into `_PATTERNS`; NaN where none fits."""
    needed = {f"{kind}_{part}_{phase}" for part in ("mag", "ang") for phase in "abc"}
    pmus = [pmu for pmu, track in enumerate(fleet.tracks) if needed <= set(track.channels)]
    if not pmus:
        return {}
    tracks = [fleet.tracks[pmu] for pmu in pmus]
    sizes, angles = (np.array([sample(tracks, f"{kind}_{part}_{p}") for p in "abc"]) for part in ("mag", "ang"))
    balanced = sizes.min(axis=0) > _LEAST_BALANCE * sizes.max(axis=0)
    apart = median(tiles(np.where(balanced, wrap(sense * (angles[1:] - angles[0])), np.nan), SAMPLES))
    fits = np.abs(apart - np.array(list(_PATTERNS.values()))[..., None, None]).max(axis=1) < _TOLERANCE_DEG
    return dict(zip(pmus, np.where(fits.any(axis=0), fits.argmax(axis=0), np.nan), strict=True))


def _edges(fleet: Fleet, pmu: int, kind: str, span: slice, pattern: Floats) -> tuple[int, int]:
    track, times = fleet.tracks[pmu], []
    for second in (span.start, span.stop):
        frames = np.arange(max(second - _EDGE_S, 0) * track.fps, min(second + _EDGE_S, fleet.n_seconds) * track.fps)
        a, b, c = (track.read(f"{kind}_ang_{phase}", frames) for phase in "abc")
        misfit = np.minimum(np.abs(wrap(np.array([b - a, c - a]) - pattern[:, None])).max(axis=0), 2 * _TOLERANCE_DEG)
        models = np.full(len(frames), _TOLERANCE_DEG), misfit
        begins = second == span.start
        times.append(fleet.switch(pmu, frames / track.fps, *(models if begins else models[::-1]))[begins])
    return times[0], times[1]


def _pair(fleet: Fleet, pmu: int, kind: str, span: slice, right: np.ndarray) -> tuple[str, bool]:
    """Which two are swapped, and whether a step shows it: the input that carries phase A names them."""
    track = fleet.tracks[pmu]
    first, *_ = angles = [
        wrap(sample([track], f"{kind}_ang_{phase}")[0] - fleet.reference)[::SAMPLES] for phase in "abc"
    ]
    beside = np.flatnonzero(right)
    if len(beside):
        nearest = np.sort(beside[np.argsort(np.abs(beside - span.start), kind="stable")[:_EDGE_S]])
        seconds = np.arange(span.start, span.stop)
        inside = seconds[np.argsort(np.abs(seconds - nearest[0]), kind="stable")[: 2 * _EDGE_S]]
        phase_a = typical("v_ang", first[nearest])
    else:
        inside = np.arange(span.start, span.stop)
        others = typical("v_ang", np.delete(fleet.levels["v_ang"], pmu, 0)[:, inside])
        phase_a = typical("v_ang", others) if kind == "v" else np.array(np.nan)
    apart = np.nan_to_num([abs(wrap(typical("v_ang", angle[inside]) - phase_a)) for angle in angles])
    return ("bc", "ab", "ac")[int(apart.argmin())], bool(len(beside))
