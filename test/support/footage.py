"""Short drives through the simulated town, with small images, for the checks of the camera."""

from functools import lru_cache

import cv2
import numpy as np

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.drive import Drive
from mapnav_ros.features.images import grey
from mapnav_ros.pose import Pose
from mapnav_ros.sim.kinematics import follow, track
from mapnav_ros.sim.world import World

CORNERS = ((8, 0), (15, 0), (15, 15), (7, 15))  # two left turns
SPEED, RATE = 1.2, 5.0
LEVEL = Mount(z=1.1)


def lens(degrees=80):
    return Intrinsics.pinhole(160, 120, np.radians(degrees))


def route(corners=CORNERS, rate=RATE):
    return follow(track(corners, weave=0.05), SPEED, rate)


@lru_cache(maxsize=2000)
def view(pose, mount=LEVEL, degrees=80):
    """The grey image from a pose. It is drawn at twice its size, against aliasing."""
    image = World().render(Pose(*pose), "day", Camera(lens(degrees).resized(320, 240), mount))
    return cv2.resize(grey(image), (160, 120), interpolation=cv2.INTER_AREA)


def jpeg(image):
    return cv2.imencode(".jpg", image)[1].tobytes()


def drive_of(poses, images, camera=Camera()):
    count = len(poses)
    stamps, jumps = np.arange(count) / RATE, np.zeros(count, bool)
    packed = [jpeg(image) for image in images]
    return Drive("test", stamps, poses, np.ones((count, 1)), jumps, camera=camera, images=packed)
