import numpy as np
import pytest

from mapnav_ros.geometry import align_rigidly, between, compose, interpolate_correction
from mapnav_ros.pose import Pose

POSES, OTHERS = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 20, 3))


def test_arrays_compose_as_single_poses_do():
    expected = [Pose(*pose).then(Pose(*step)) for pose, step in zip(POSES, OTHERS, strict=True)]
    assert compose(POSES, OTHERS) == pytest.approx(np.array(expected))
    assert between(POSES, compose(POSES, OTHERS)) == pytest.approx(OTHERS)


@pytest.mark.parametrize("known", [1, 20])
def test_carry_recovers_a_rigid_motion(known):
    motion = np.array([30.0, -7.0, 2.9])
    carried = align_rigidly(OTHERS, POSES[:known], compose(motion, POSES[:known]), lever=1)
    assert carried == pytest.approx(compose(motion, OTHERS))


def test_bend_spreads_a_correction_by_distance_and_holds_it_past_the_end():
    track = np.c_[[0.0, 1, 1, 4, 5], np.zeros((5, 2))]
    bent = interpolate_correction(track, np.array([0, 3]), np.array([[0.0, 0, 0], [4, 2, 0]]))
    assert bent == pytest.approx(np.c_[track[:, 0], [0, 0.5, 0.5, 2, 2], np.zeros(5)])
