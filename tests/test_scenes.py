import numpy as np
import pytest

from pmuclean.simulate.bad_values import ERRORS, GAPS, damage
from pmuclean.simulate.disturbances import KINDS
from pmuclean.simulate.scenes import draw_scene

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


@pytest.mark.parametrize("name", [*sorted(ERRORS.keys() - {"averaged_wraps"}), *GAPS])
def test_damage_labels_exactly_what_it_changes(name):
    scene = draw_scene(1, fps=30, n_pmus=6, n_frames=1500, channels=CHANNELS)
    damaged = damage(scene, [name], [name], 0.02, np.random.default_rng(0))
    changed = ~np.isclose(damaged.block.values, scene.block.values, rtol=0, atol=0, equal_nan=True)
    assert changed.any()
    assert not damaged.wrong[~changed].any()
    assert (damaged.wrong | np.isnan(damaged.error))[changed].all()
