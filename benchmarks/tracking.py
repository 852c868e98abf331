"""One 640x480 frame on a map without geometry, against the bare backbone."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags.typesys import Stores, get_typestore

from benchmarks.features import CAMERA, ONE_THREAD, bare_backbone, photo
from benchmarks.harness import Row, in_fresh_process, seconds
from benchmarks.towns import grown, town_map
from mapnav_ros.arrays import Image
from mapnav_ros.estimate import State
from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.features import FeatureSettings
from mapnav_ros.settings.sources import CameraSettings
from mapnav_ros.sim.drives import repeat_run

RATE = 2.0  # Hz: so slow that every frame is a new view, and none is answered by coasting


def run() -> Iterator[Row]:
    town = town_map()
    with tempfile.TemporaryDirectory() as folder:
        for count in (415, 100_000):
            path = Path(folder) / f"{count}.mapnav"
            save_map(grown(town, count), path)
            for state in (State.TRACKING, State.SEARCHING):
                (ours, bare, share), megabytes = in_fresh_process(measure, path, state)
                yield Row(
                    f"one frame while {state.value}, {count:,} landmarks, one thread",
                    f"{ours * 1e3:.1f} ms ({share:.0%} of frames in that state)",
                    f"{bare * 1e3:.1f} ms, the bare float backbone",
                    f"{ours / bare:.2f} times",
                    megabytes,
                )


def measure(path: Path, state: State) -> tuple[float, float, float]:
    """Return the median seconds of a frame in this state and of the backbone, and its share."""
    limit_threads(1)
    site = load_map(path)
    encoder = open_encoder(site.model, FeatureSettings(), ONE_THREAD)
    localizer, backbone, camera = TrackedLocalizer(site), bare_backbone(), CameraSettings()
    ours, bare = [], []
    for number, frame in enumerate(repeat_run(RATE).frames(CAMERA)):
        message = image_message(
            frame.read_image() if state is State.TRACKING else photo(seed=number)
        )
        start = time.perf_counter()
        descriptor = encoder.describe(decode_image(message, camera))
        estimate = localizer.update(frame.stamp, descriptor, frame.pose)
        if estimate.state is state:
            ours.append(time.perf_counter() - start)
        bare.append(seconds(backbone))
    return statistics.median(ours), statistics.median(bare), len(ours) / len(bare)


def image_message(image: Image) -> object:
    """Return the image as a camera's driver would send it."""
    kind = get_typestore(Stores.ROS2_JAZZY).types["sensor_msgs/msg/Image"]
    height, width = image.shape[:2]
    return kind(None, height, width, "bgr8", 0, 3 * width, np.ravel(image[..., ::-1]))
