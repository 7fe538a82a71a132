import numpy as np
import pytest

from pmuclean.simulate.damage import GENERATORS, damage, error_sizes
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene
from pmuclean.simulate.slower import averaged, thinned

pytestmark = pytest.mark.filterwarnings("error")

CHANNELS = ("v_mag", "v_ang", "i_mag", "i_ang", "freq")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fps", [1, 30, 120])
def test_every_kind_of_event_gives_possible_values(kind, fps):
    scene = draw_scene(fps, kinds=[kind], fps=fps, n_pmus=2, n_frames=400, channels=CHANNELS)
    assert {event.kind for event in scene.events} == {kind}
    assert np.isfinite(scene.block.values).all()
    assert (scene.block.values[:, :, [0, 2]] >= 0).all()
    assert (np.abs(scene.block.values[:, :, [1, 3]]) <= 180).all()


def test_a_seed_gives_one_scene():
    np.testing.assert_array_equal(draw_scene(7).block.values, draw_scene(7).block.values)


@pytest.mark.parametrize("name", GENERATORS)
def test_damage_labels_exactly_what_it_changes(name):
    truth = draw_scene(1, fps=30, n_pmus=6, n_frames=1500, channels=CHANNELS).block
    truth.values[:, :, 1] = (truth.values[:, :, 1] + 3 * np.arange(1500)[:, None] + 180) % 360 - 180  # it wraps
    truth.values[np.arange(1500) % 300 // 10 == 9, 2] = np.nan
    damaged = damage(truth, {name: 0.03}, np.random.default_rng(0))
    changed = ~np.isclose(damaged.block.values, truth.values, rtol=0, atol=0, equal_nan=True)
    errors = error_sizes(truth, damaged)
    assert changed.any()
    assert damaged.touched[changed].all()
    assert not (errors > 0)[~changed].any()
    assert (errors != 0)[changed].all()


def test_a_slower_scene_keeps_its_events_in_place():
    scene = draw_scene(2, kinds=["fault"], fps=120, n_pmus=1, n_frames=402, channels=("v_mag",))
    thin, mean = thinned(scene, 4), averaged(scene, 4)
    assert (thin.block.fps, mean.block.fps, len(thin.dead), len(mean.dead)) == (30, 30, 100, 100)
    assert thin.block.values[1] == scene.block.values[7]
    assert mean.block.values[1] == pytest.approx(scene.block.values[4:8].mean())
    assert any(event.frames.start <= mean.block.values.argmin() < event.frames.stop for event in mean.events)
