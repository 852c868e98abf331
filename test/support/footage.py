"""Short drives through the simulated town, with small images, for the checks of the camera."""

import csv
from functools import lru_cache

import cv2
import numpy as np

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.drive import Drive, Frame
from mapnav_ros.features.images import grey
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.sim.kinematics import follow, track
from mapnav_ros.sim.world import World
from support.recordings import compressed_image, pose_message, record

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


def stop_and_go(corners=CORNERS, rest=10):
    """Return stamps and poses of a drive that begins and ends at rest."""
    poses = route(corners)
    poses = poses[np.r_[[0] * rest, : len(poses), [-1] * rest]]
    poses[:, 2] = np.unwrap(poses[:, 2])
    return 1000 + np.arange(len(poses)) / RATE, poses


def views(poses, mount=LEVEL, degrees=80):
    return [
        view((x, y, round(float(wrap(yaw)), 9)), mount, degrees) for x, y, yaw in poses.tolist()
    ]


def stream(stamps, poses, images, offset=0.0, delay=0.0, odometry_rate=20):
    """Return (time received, frame) of odometry, and of images that need `offset` added."""
    ticks = np.arange(stamps[0], stamps[-1] + 1e-6, 1 / odometry_rate)
    between = np.column_stack([np.interp(ticks, stamps, column) for column in poses.T]).tolist()
    events = [(t, Frame(round(t * 1e9), Pose(*p))) for t, p in zip(ticks, between, strict=True)]
    for stamp, image in zip(stamps, images, strict=True):
        frame = Frame(round((stamp - offset) * 1e9), read_image=lambda image=image: image)
        events.append((stamp + 0.01 + delay, frame))
    return sorted(events, key=lambda event: event[0])


def write_bag(path, events, pack=None):
    """Record a stream. `pack` makes a message of a stamp and an image; by default, a JPEG."""
    pack = pack or (lambda stamp, image: compressed_image(jpeg(image), "jpeg", stamp))
    messages = [
        ("/odom", round(time * 1e9), pose_message(frame.nanoseconds, *frame.pose))
        if frame.pose
        else ("/image", round(time * 1e9), pack(frame.nanoseconds, frame.read_image()))
        for time, frame in events
    ]
    return record(path, messages)


def real(folder, count):
    """Return the stamps, poses and grey images of a route folder's first frames."""
    rows = list(csv.DictReader((folder / "frames.csv").read_text().splitlines()))[:count]
    table = np.array([[float(row[name]) for name in ("t", "x", "y", "yaw")] for row in rows])
    table[:, 3] = np.unwrap(table[:, 3])
    return table[:, 0], table[:, 1:], [cv2.imread(str(folder / row["image"]), 0) for row in rows]
