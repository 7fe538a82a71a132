"""Scenes at a lower rate than they were measured at: as an archive thins them, or as a slow meter averages them."""

from dataclasses import replace

import numpy as np

from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.simulate.scenes import Event, Scene


def thinned(scene: Scene, every: int) -> Scene:
    """Each `every`-th frame, through no further filter: an event's edges get sharper than any PMU reports them."""
    return _slower(scene, every, scene.block.values[every - 1 :: every])


def averaged(scene: Scene, every: int) -> Scene:
    """The mean of each `every` frames. Not for angles."""
    values = scene.block.values[: len(scene.dead) // every * every]
    return _slower(scene, every, values.reshape(-1, every, *values.shape[1:]).mean(axis=1))


def _slower(scene: Scene, every: int, values: Floats) -> Scene:
    block = Block.of(values, scene.block.channels, scene.block.fps // every, scene.block.nominal_hz[0])
    events = [Event(e.kind, slice(e.frames.start // every, -(-e.frames.stop // every))) for e in scene.events]
    dead = scene.dead[: len(values) * every].reshape(len(values), every, -1).any(axis=1)
    return replace(scene, block=block, events=events, dead=np.asarray(dead))
