"""The simulated scenes that the guard learns from, and their damage."""

from collections.abc import Sequence

import numpy as np

from pmuclean.frames.channels import CHANNELS, MAIN_CHANNELS, PHASE_CHANNELS
from pmuclean.simulate.bare_events import with_bare_events
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.damage import ERRORS, Damaged, damage
from pmuclean.simulate.load_sags import with_load_sags
from pmuclean.simulate.scenes import Scene, draw_scene
from pmuclean.simulate.slower import averaged, thinned
from pmuclean.simulate.target import DURATIONS_S, Style

# In percent. Beside the usual scenes, those in which an event is most like an error, however rare they are in archives.
SORTS = {"usual": 50, "brief events": 17, "event records": 17, "frequency recorders": 7, "slow": 4, "slow meter": 5}
LOAD_SAGS = (0.25, 0.8)  # the share of the scenes that get them, and of those as short as an event record
BRIEF = (
    *("fault", "evolving_fault", "incipient_fault", "arcing_fault", "motor_start", "transformer_inrush"),
    *("load_steps", "pulsed_load", "arc_furnace", "commutation_failure", "unforeseen"),
)
# The share of damaged scenes that have a kind of error, where it is not 8%; and the share of all that have a loss.
CHANCES = {
    "spikes": 0.6,
    "faint_spikes": 0.3,
    "common_jumps": 0.27,
    "clock_slips": 0.15,
    "B1": 0.14,
    "B2": 0.03,
    "B3": 0.03,
}
LOSS_CHANCES = {"M1": 0.07, "frames": 0.15, "outage": 0.25, "blackout": 0.25}
# The range of gross errors: a share of the level for magnitudes, else in the channel's unit.
GROSS = {
    "v_mag": (0.003, 0.5),
    "i_mag": (0.02, 1.0),
    "v_ang": (0.5, 180.0),
    "i_ang": (2.0, 180.0),
    "freq": (0.015, 5.0),
    "rocof": (0.3, 50.0),
}


def true_scene(seed: Sequence[int], kinds: Sequence[str]) -> Scene:
    """A scene with events of these kinds, and perhaps with the sags of a feeder."""
    scene, rng = scene_of_any_sort(seed, kinds), np.random.default_rng([*seed, 3])
    has_sags = scene.block.fps >= 20 and scene.block.channels[0].startswith("v_mag")
    return with_load_sags(scene, rng) if has_sags and rng.random() < LOAD_SAGS[len(scene.dead) < 250] else scene


def scene_of_any_sort(seed: Sequence[int], kinds: Sequence[str]) -> Scene:
    """A scene of one of the `SORTS`; a tenth have no events."""
    rng = np.random.default_rng([*seed, 1])
    kinds = kinds if rng.random() < 0.9 else ()
    brief = [kind for kind in kinds if kind in BRIEF]
    match rng.choice(list(SORTS), p=np.array(list(SORTS.values())) / 100):
        case "brief events":
            channels = MAIN_CHANNELS[: rng.integers(4, 7)]
            scene = draw_scene(seed, kinds=brief, fps=int(rng.choice([25, 30, 30, 50, 60])), channels=channels)
        case "event records":  # a second or a few, so that the event is much of what there is to measure the noise by
            fps, every = int(rng.choice([100, 120])), int(rng.choice([1, 2, 4, 4]))
            channels = (MAIN_CHANNELS[:4], MAIN_CHANNELS[:5], PHASE_CHANNELS, CHANNELS)[rng.integers(4)]
            n_pmus, n_frames = int(rng.choice([1, 1, 2, 3])), int(log_uniform(rng, 120, 900))
            scene = draw_scene(seed, kinds=brief, fps=fps, n_pmus=n_pmus, n_frames=n_frames, channels=channels)
            return thinned(scene, every)
        case "frequency recorders":  # only other sites can bear witness
            scene = draw_scene(seed, kinds=kinds, n_pmus=int(log_uniform(rng, 2, 100)), channels=("freq",))
        case "slow":
            scene = draw_scene(seed, kinds=kinds, fps=int(rng.choice([1, 2, 5])))
        case "slow meter":
            channels = (str(rng.choice(["freq", "freq", "v_mag"])),)
            scene = draw_scene(seed, kinds=kinds, fps=5, n_pmus=1, channels=channels)
            return averaged(scene, 5)
        case _:
            scene = draw_scene(seed, kinds=kinds)
    return with_bare_events(scene, rng) if rng.random() < 0.2 else scene


def random_damage(scene: Scene, rng: np.random.Generator) -> tuple[Damaged, float]:
    """The scene damaged, and the share of each error. A quarter have none."""
    share = log_uniform(rng, 5e-4, 0.05)
    case = {name: share for name in ERRORS if rng.random() < CHANCES.get(name, 0.08)} if rng.random() < 0.75 else {}
    case |= {name: log_uniform(rng, 0.01, 0.3) for name, chance in LOSS_CHANCES.items() if rng.random() < chance}
    if "spikes" in case and scene.block.channels == ("freq",) and len(scene.site) > 5 and rng.random() < 0.6:
        case["common_jumps"] = log_uniform(rng, 0.01, 0.1)  # most like an event where there is one channel
    if "outage" in case and rng.random() < 0.33:
        case["garbled_edges"] = 0.03
    if scene.block.fps == 1 and len(scene.block.channels) == 1 and rng.random() < 0.4:
        case["slow_rows"] = 1 - 1 / rng.choice([2, 2, 3, 5, 10])
    return damage(scene.block, case, rng, random_style(scene, rng)), share


def random_style(scene: Scene, rng: np.random.Generator) -> Style:
    """No two scenes' damage looks alike, so that the guard learns errors and not one generator's habits."""
    least, most, fps = rng.uniform(0, 0.4), rng.uniform(0.55, 1), scene.block.fps
    device = np.unique(scene.site, return_inverse=True)[1] if rng.random() < 0.6 else np.arange(len(scene.site))
    in_frames = {"outage": (3, log_uniform(rng, 10, 120)), "blackout": (1, log_uniform(rng, 1, 60))}
    return Style(
        {**DURATIONS_S, "zeros": (0, log_uniform(rng, 0.05, 4)), "frozen": (1, 4)}
        | {name: (low / fps, high / fps) for name, (low, high) in in_frames.items()},
        sizes={name: (low * (high / low) ** least, low * (high / low) ** most) for name, (low, high) in GROSS.items()},
        signs=((-1, 1), (-1,), (1,))[rng.choice(3, p=[0.7, 0.15, 0.15])],
        phasor_sigmas=(log_uniform(rng, 0.005, 0.2), log_uniform(rng, 1, 40)),
        is_proportional=rng.random() < 0.6,
        spares_ends=False,
        device=device,
        proneness=rng.gamma(0.3, 1 / 0.3, device.max() + 1) if rng.random() < 0.25 else None,
    )
