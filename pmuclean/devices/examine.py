"""All tests on the PMUs of one Block."""

from collections.abc import Iterator

from pmuclean.devices.biases import find_biases
from pmuclean.devices.drifts import find_drifts, find_sawteeth, find_wanders
from pmuclean.devices.evidence import PAUSE, PHASE_ORDER, REFERENCE, RESUME, STEP, STRAY, Evidence
from pmuclean.devices.far_shifts import strays, traces
from pmuclean.devices.fleet import MIN_PMUS, Fleet, Track, gather
from pmuclean.devices.phases import find_phase_orders
from pmuclean.devices.robust import TILE_S
from pmuclean.devices.shifts import find_shifts
from pmuclean.devices.steps import find_silences, find_steps


def examine(tracks: list[Track], start_s: int, rotation: str | None = None) -> list[Evidence]:
    """The evidence in tracks that begin at `start_s`, margins included."""
    if not tracks:
        return []
    fleet = gather(tracks, start_s)
    evidence = list(_examine(fleet, rotation))
    # PMUs that never turn with the others may be a grid of their own, and then they are each other's witnesses.
    apart = strays(fleet).sum(axis=1) > fleet.witnessed.sum() / (2 * TILE_S)
    if MIN_PMUS <= apart.sum() < len(tracks):
        others = [track for track, is_apart in zip(tracks, apart, strict=True) if is_apart]
        names = {track.pmu_id for track in others}
        evidence = [one for one in evidence if one.pmu_id not in names or one.kind not in (PAUSE, RESUME, STEP)]
        evidence += [one for one in examine(others, start_s) if one.kind not in (REFERENCE, STRAY, PHASE_ORDER)]
    return evidence


def _examine(fleet: Fleet, rotation: str | None) -> Iterator[Evidence]:
    """A fault that upsets every level is sought first, and its time is then hidden from the other tests."""
    yield from find_silences(fleet)
    for pmu, seconds, evidence in list(find_phase_orders(fleet, rotation)):
        fleet.forget(pmu, seconds)
        yield evidence
    if not fleet.witnessed.any():
        return
    for pmu, seconds, evidence in list(find_shifts(fleet)):
        fleet.forget(pmu, seconds)
        yield evidence
    yield from traces(fleet)
    steps = list(find_steps(fleet))
    yield from (step for _, step, _ in steps)
    yield from find_drifts(fleet, [(pmu, step, alone) for pmu, step, alone in steps if step.channel == "v_ang"])
    yield from find_sawteeth(fleet)
    yield from find_wanders(fleet)
    yield from find_biases(fleet)
