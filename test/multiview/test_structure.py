"""Depths from a drive, where the ground's are known."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.drive import Drive
from mapnav_ros.features.images import encode_grey, grey
from mapnav_ros.multiview.reprojection import rays_of
from mapnav_ros.multiview.structure import find_structure
from mapnav_ros.pose import Pose
from mapnav_ros.sim.world import CAMERA, MOUNT, World

CELLS = np.stack(np.meshgrid((np.arange(20) + 0.5) / 20, (np.arange(15) + 0.5) / 15), axis=-1)
POSES = np.column_stack([np.arange(6, 10, 0.2), np.zeros((20, 2))])


def drive_of(pitches):
    world, count = World(), len(POSES)
    images = [
        grey(world.render(Pose(*pose), "day", replace(CAMERA, mount=MOUNT._replace(pitch=pitch))))
        for pose, pitch in zip(POSES, pitches, strict=True)
    ]
    jpegs = [encode_grey(image, 92) for image in images]
    rest = np.arange(count), POSES, np.ones((count, 1)), np.zeros(count, bool)
    return Drive("street", *rest, camera=CAMERA, images=jpegs, cell_centres=CELLS)


@pytest.fixture(scope="module")
def bouncing():
    pitches = np.random.default_rng(0).normal(0, 0.01, len(POSES))
    pitches[10] = 0
    return drive_of(pitches)


def test_the_ground_is_found_at_its_depth_though_the_camera_bounces(bouncing):
    corners, depths = find_structure(bouncing, 10, 2.0)
    rays = rays_of(CAMERA, corners.astype(float))
    true = -rays[:, 2] / MOUNT.z
    ground = (depths[:, 1] > 0) & (true > 0.15) & (np.abs(rays[:, 1]) < 1.2 * true)
    assert ground.sum() > 15
    misses = depths[ground, 0] / true[ground] - 1
    assert abs(np.median(misses)) < 0.05
    assert np.median(np.abs(misses)) < 0.1


def test_poses_that_contradict_the_images_give_no_depth(bouncing):
    backwards = replace(bouncing, poses=POSES[::-1])
    assert not find_structure(backwards, 10, 2.0).inverse_depths.any()


def test_nothing_is_tracked_across_a_jump(bouncing):
    alone = replace(bouncing, jumps=np.isin(np.arange(len(POSES)), (10, 11)))
    assert not find_structure(alone, 10, 2.0).inverse_depths.any()
