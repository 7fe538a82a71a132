"""True events that show in one channel alone, and perhaps through no filter.

A bus may have no current to answer its voltage, angles may be given against a reference, and a study's output has sharp
edges. Such an event can pass for a run of bad values, and where both readings are plausible the value is to be kept.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from pmuclean.frames.arrays import Floats
from pmuclean.frames.channels import quantity
from pmuclean.simulate.course import log_uniform
from pmuclean.simulate.scenes import Event, Scene

_SPACING = 150  # frames


def with_bare_events(scene: Scene, rng: Generator) -> Scene:
    """The scene with sags, surges of current and dips of frequency laid over it."""
    values, events = scene.block.values.copy(), list(scene.events)
    n_frames, n_pmus, _ = values.shape
    for start in range(int(rng.integers(10, 60)), n_frames - 20, _SPACING):
        kind = str(rng.choice(["v_mag", "v_mag", "i_mag", "freq"]))
        columns = [column for column, name in enumerate(scene.block.channels) if quantity(name) == kind]
        length = min(int(log_uniform(rng, 3 if kind == "freq" else 2, 40)), n_frames - start - 5)
        shape: Floats = np.ones(length)
        if rng.random() < 0.5:  # a filter softens the edges
            shape = np.convolve(shape, rng.dirichlet([2, 6, 2]))
        nearest = scene.site == rng.choice(scene.site)
        reach = np.where(nearest, 1, rng.choice([0, 1]) * np.take(rng.random(n_pmus), scene.site) ** rng.choice([0, 1]))
        own = values[start : start + len(shape)]
        live = ~scene.dead[start : start + len(shape), :, None]
        if kind == "freq":
            own[:, :, columns] += live * shape[:, None, None] * log_uniform(rng, 0.01, 1) * rng.choice([-1, -1, 1])
        else:
            size = -log_uniform(rng, 0.004, 0.92) if kind == "v_mag" else log_uniform(rng, 0.05, 5)
            own[:, :, columns] *= 1 + size * np.outer(shape, reach)[:, :, None]
        events += [Event(f"bare_{kind}", slice(start, start + len(shape)))] * bool(columns)
    return replace(scene, block=scene.block.with_values(values), events=events)
