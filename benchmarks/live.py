"""The localizer node at camera rate: 640x480 at 30 Hz for a minute, over DDS, on one thread."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from mapnav_ros.io.bags import writer
from mapnav_ros.io.map_file import save_map
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.harness.loopback import isolate
from mapnav_ros.nodes.harness.process import NodeProcess, node_command, ros_arguments
from mapnav_ros.nodes.ros import RosError, require_ros
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.drives import teach_run

WORK = "live: 640x480 at 30 Hz for a minute over DDS"
HERTZ, SECONDS, SIZE = 30, 60, (640, 480)
LANDMARKS = 415
NAMESPACE = "/benchmark"


def run() -> Iterator[Row]:
    try:
        require_ros()
    except RosError:
        yield Row(WORK, "skipped: ROS 2 is not installed")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        isolate(folder)
        _build_map(folder / "town.mapnav")
        sent, delays, memory = _drive(folder)

    milliseconds = 1000 * np.array([delay for _, delay in delays])
    moments = np.array([moment for moment, _ in delays])
    early, late = milliseconds[moments < SECONDS / 3], milliseconds[moments > 2 * SECONDS / 3]
    yield Row(
        WORK,
        f"{len(delays) * HERTZ / sent:.1f} poses a second; delay {np.median(milliseconds):.0f} ms "
        f"median, {np.percentile(milliseconds, 99):.0f} ms at the 99th percentile",
        f"{sent} frames sent",
        f"{len(delays) / sent:.1%} answered",
        max(memory),
    )
    yield Row(
        "live: growth, from the first third of that minute to the last",
        f"delay {np.median(late):.0f} ms, memory {memory[-1]:.0f} MB",
        f"delay {np.median(early):.0f} ms, memory {memory[SECONDS // 3]:.0f} MB",
        f"{np.median(late) / np.median(early):.2f}x, {memory[-1] / memory[SECONDS // 3]:.2f}x",
    )


def _build_map(path: Path) -> None:
    run = teach_run(rate=10.0)
    source = replace(run.source(), fingerprint=f"live benchmark {time.time()}")
    settings = MapSettings(landmarks=LANDMARKS, method="uniform")
    save_map(teach([source], settings, FeatureSettings(), RuntimeSettings()), path)


def _drive(folder: Path) -> tuple[int, list[tuple[float, float]], list[float]]:
    """Return the frames sent, each pose's time of sending and delay, and memory by second."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Image

    from mapnav_ros.nodes.common import topics
    from mapnav_ros.nodes.harness.remote import Remote

    # Rendered beforehand, so that the sender takes little from the node. That needs 1.7 GB.
    run = replace(teach_run(HERTZ), light="dusk")
    frames = [
        (frame.nanoseconds, dict(writer.serialize_frame(frame)))
        for frame in itertools.islice(run.frames(SIZE), HERTZ * SECONDS)
    ]
    parameters = {"map_path": folder / "town.mapnav", "threads": 1}
    command = node_command("localizer") + ros_arguments(NAMESPACE, parameters)
    sent: dict[int, float] = {}
    answered: dict[int, float] = {}
    memory = []
    with Remote(NAMESPACE) as remote, NodeProcess(command, folder / "log") as localizer:
        remote.watched.append(localizer)
        publishers = {
            "/odom": remote.node.create_publisher(Odometry, topics.ODOM, 10),
            "/image": remote.node.create_publisher(Image, topics.IMAGE, 10),
        }
        remote.node.create_subscription(
            PoseWithCovarianceStamped,
            topics.POSE,
            lambda pose: answered.update({nanoseconds_of(pose): time.monotonic()}),
            topics.RELIABLE,
        )
        remote.await_map("localizer_node")
        remote.wait(publishers["/image"].get_subscription_count, "the localizer")
        start = time.monotonic()
        for index, (stamp, messages) in enumerate(frames):
            time.sleep(max(start + index / HERTZ - time.monotonic(), 0))
            sent[stamp] = time.monotonic()
            for topic, cdr in messages.items():
                publishers[topic].publish(cdr)
            if index % HERTZ == 0:
                memory.append(_megabytes(localizer.child.pid))
        time.sleep(1.0)  # for the last poses
    return len(sent), [(sent[key] - start, at - sent[key]) for key, at in answered.items()], memory


def _megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6
