"""Sags and surges of a few frames as a distribution feeder has them: no two frames, and no two phases, are alike.

The arc of a fault wanders, motors and rectifiers answer each phase in their own way, and transformers draw an inrush
when the voltage returns. Such an event is as ragged as a garbled run, but the voltage only falls, and all else moves
in proportion.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from pmuclean.frames.channels import is_angle, is_magnitude, quantity
from pmuclean.frames.phasors import wrap
from pmuclean.simulate.course import Phasors, log_uniform
from pmuclean.simulate.scenes import Event, Scene

_SPACING = 120  # frames
_LONGEST = 16  # frames


def with_load_sags(scene: Scene, rng: Generator) -> Scene:
    """The scene with such events laid over it."""
    values, events, fps = scene.block.values.copy(), list(scene.events), scene.block.fps
    for start in range(int(rng.integers(5, 25)), len(values) - 8, _SPACING):
        factors = _factors(rng, scene)[:, : len(values) - start]
        frames = slice(start, start + factors.shape[1])
        if scene.dead[frames].any():
            continue
        turning_hz = np.gradient(np.angle(factors[0].mean(axis=2)), axis=0) * fps / (2 * np.pi) * rng.uniform(0.3, 1.5)
        for column, name in enumerate(scene.block.channels):
            own, phases = values[frames, :, column], factors[int(name.startswith("i_"))]
            factor = phases.mean(axis=2) if name == quantity(name) else phases[:, :, "abc".index(name[-1])]
            if is_magnitude(name):
                own *= np.abs(factor)
            elif is_angle(name):
                own[:] = wrap(own + np.angle(factor, deg=True))
            else:
                own += turning_hz if name == "freq" else np.gradient(turning_hz, axis=0) * fps
        events.append(Event("load_sag", frames))
    return replace(scene, block=scene.block.with_values(values), events=events)


def _factors(rng: Generator, scene: Scene) -> Phasors:
    """(2, frame, pmu, phase) on the voltages and the currents, from the frame before the event to its end."""
    n_pmus, length, depth = len(scene.site), int(log_uniform(rng, 2, _LONGEST)), log_uniform(rng, 0.002, 0.8)

    def scatter(*shape: int) -> Phasors:
        return np.asarray(rng.normal(size=(*shape, 2)) @ [1, 1j])

    # The event begins and ends within a frame, and the voltage may come back slowly.
    shape = np.r_[
        0, rng.uniform(0.05, 1), np.ones(length - 1), rng.uniform(0, 0.7) * rng.uniform(0, 0.7) ** np.r_[:4], 0
    ]
    by_phase = rng.permutation([1, *rng.random(2) ** rng.choice([0.1, 1, 3])]) if rng.random() < 0.7 else np.ones(3)
    wander = np.exp(rng.uniform(0, 0.4) * (rng.normal(size=(len(shape), 1)) + rng.normal(0, 0.5, (len(shape), 3))))
    reach = rng.uniform(0.3, 1, n_pmus) * rng.choice([0, 0.05, 1, 1])
    reach[rng.choice(scene.site)] = 1
    dip = np.minimum(depth * (shape[:, None] * wander * by_phase)[:, None] * reach[scene.site, None], 0.9)
    turn = rng.normal(0, 0.35) + rng.normal(0, 0.3, 3) + rng.normal(0, rng.uniform(0, 0.25), (len(shape), 1, 3))
    voltage = (1 - dip) * np.exp(1j * turn * dip)

    # A load's current falls with the voltage or rises against it. One that causes the dip moves far more.
    gain = log_uniform(rng, 0.5, 4) if rng.random() < 0.65 else log_uniform(rng, 0.1, 3) / depth
    answer = scatter(n_pmus, 1) + rng.uniform(0, 0.7) * scatter(n_pmus, 3) + rng.uniform(0, 0.6) * scatter(*dip.shape)
    inrush = np.zeros(dip.shape, complex)
    inrush[length + 1 : -1] = dip[length] * rng.choice([0, 1, 3]) * (np.exp(-0.8j) + 0.3 * scatter(n_pmus, 3))
    inrush[length + 1 :] *= rng.uniform(0, 0.7) ** np.arange(len(shape) - length - 1)[:, None, None]
    current = 1 + dip * gain * answer / 2 + inrush
    return np.stack([voltage, current * (voltage if rng.random() < 0.5 else 1)])
