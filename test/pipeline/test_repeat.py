import numpy as np
import pytest

from mapnav_ros.drive import Drive
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.io.map_file import load_map
from mapnav_ros.pipeline.repeat import follow
from mapnav_ros.pose import Pose
from support.commands import road, write_map


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_map(write_map(tmp_path_factory.mktemp("site"), road()))


class Certain:
    """Always at (10, 20), facing north; notes what it is told."""

    def __init__(self):
        self.told = []

    def update(self, stamp, descriptor, odometry=None, jumped=False):
        self.told.append((stamp, odometry, jumped))
        return Estimate(Pose(10, 20, np.pi / 2), np.eye(3), State.TRACKING, 3, 1.0)


def drive(unusable, jumps=()):
    """Six frames, a metre apart by odometry."""
    descriptors = np.ones((6, 4), np.float32)
    descriptors[unusable] = np.nan
    poses = np.column_stack([np.arange(6.0), np.zeros((6, 2))])
    return Drive("six", np.arange(6.0), poses, descriptors, np.isin(np.arange(6), jumps))


def test_an_unusable_frame_has_a_row_but_is_no_fix(site):
    estimates = list(follow(site, Certain(), drive([0, 2, 3])))
    states = " ".join(estimate.state.value for estimate in estimates)
    assert states == "searching tracking lost lost tracking tracking"
    assert np.isfinite(estimates[0].pose).all()
    assert estimates[3].pose == pytest.approx((10, 22, np.pi / 2))
    assert estimates[3].confidence == 0
    assert estimates[3].covariance[0, 0] > estimates[2].covariance[0, 0] > 1


def test_a_jump_at_an_unusable_frame_reaches_the_next(site):
    estimator = Certain()
    estimates = list(follow(site, estimator, drive([2], jumps=[2])))
    assert [stamp for stamp, _, jumped in estimator.told if jumped] == [3]
    assert estimates[2].pose == estimates[1].pose


def test_missing_odometry_is_none(site):
    estimator, gappy = Certain(), drive([])
    gappy.poses[1] = np.nan
    list(follow(site, estimator, gappy))
    assert [odometry for _, odometry, _ in estimator.told[:3]] == [(0, 0, 0), None, (2, 0, 0)]
