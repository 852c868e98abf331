"""A robot for the nodes to run on: real processes, real DDS, a namespace of its own."""

import array
import functools
import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from ament_index_python import get_package_prefix
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import String, UInt8MultiArray

from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import header, pose_message
from mapnav_ros.nodes.harness.process import NodeProcess, node_command, ros_arguments
from mapnav_ros.nodes.harness.remote import Remote
from mapnav_ros.pose import Pose
from mapnav_ros.sim.drives import repeat_run, teach_run

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
SECOND = 10**9
RATE = 2.5  # frames a second of the simulated drives
WINDOW = 25  # images under way at once; fewer than a node's queue holds
NUMBERS = itertools.count()
# A fraction of the default's work, for builds whose maps nobody localizes in.
CHEAP = {"input_width": 96, "input_height": 64, "threads": 1}

teach = functools.cache(lambda: teach_run(RATE))
repeat = functools.cache(lambda: repeat_run(RATE))


def frames_of(run, true_poses=False, size=(160, 120)):
    return list((replace(run, odometry=run.truth) if true_poses else run).frames(size))


def command_of(name):
    """The executable that launch would find, if the package is built; else the module."""
    try:
        return [f"{get_package_prefix('mapnav_ros')}/lib/mapnav_ros/{name}_node"]
    except (KeyError, OSError):
        return node_command(name)


def image_message(nanoseconds, image, **changes):
    fields = {
        "height": image.shape[0],
        "width": image.shape[1],
        "encoding": "mono8" if image.ndim == 2 else "rgb8",
        "step": image[0].nbytes,
        "data": array.array("B", image.tobytes()),
    }
    return Image(header=header(nanoseconds, "camera"), **fields | changes)


def compressed_message(nanoseconds, data, label="jpeg"):
    head = header(nanoseconds, "camera")
    return CompressedImage(header=head, format=label, data=array.array("B", bytes(data)))


def odometry_message(nanoseconds, pose, kind=Odometry, frame="odom"):
    message = kind(header=header(nanoseconds, frame))
    holder = message.pose if hasattr(message.pose, "covariance") else message
    holder.pose = pose_message(pose)
    return message


def planar(position, turn):
    return Pose(position.x, position.y, 2 * np.arctan2(turn.z, turn.w))


def pose_in(message):
    return planar(message.pose.pose.position, message.pose.pose.orientation)


def shifted(site, east):
    """The same map, somewhere else."""
    step = np.array([east, 0.0, 0.0])
    edges = replace(site.edges, curves=site.edges.curves + step)
    return replace(site, poses=site.poses + step, edges=edges)


def kill(process):
    """SIGKILL it, and remove the shared memory that it can then no longer remove itself."""
    own = re.findall(r"/dev/shm/fastrtps_[0-9a-f]+_el", " ".join(open_files(process)))
    process.child.kill()
    process.child.wait()
    for lock in own:
        Path(lock.removesuffix("_el")).unlink(missing_ok=True)
        Path(lock).unlink(missing_ok=True)


def open_files(process):
    return [str(link.resolve()) for link in Path(f"/proc/{process.child.pid}/fd").iterdir()]


def children_of(process):
    files = Path(f"/proc/{process.child.pid}/task").glob("*/children")
    return [int(pid) for file in files for pid in file.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Robot(Remote):
    """Feeds its nodes as fast as their diagnostics say that they keep up."""

    def __init__(self, folder, pose_kind=Odometry):
        self.namespace = f"/robot{next(NUMBERS)}"
        super().__init__(self.namespace)
        self.folder, self.pose_kind, self.odom_frame = folder, pose_kind, "odom"
        self.raw = self.publisher(Image, "image")
        self.compressed = self.publisher(CompressedImage, "image/compressed")
        self.odometry = self.publisher(pose_kind, "odom")
        self.states = self.collect(String, topics.STATE, topics.LATCHED)
        self.listener = None  # the name of the node that is fed
        self.sent = 0
        self.clock = 5000 * SECOND  # the last stamp sent

    def __exit__(self, *details):
        for process in self.watched:
            process.stop()
            print(process.log)  # noqa: T201 (pytest shows it if the test failed)
        super().__exit__(*details)

    @property
    def state(self):
        return self.states[-1].data if self.states else None

    def publisher(self, kind, topic, qos=topics.RELIABLE):
        return self.node.create_publisher(kind, topic, qos)

    def launch(self, name, remaps=None, command=None, **parameters):
        words = (command or command_of(name)) + ros_arguments(self.namespace, parameters, remaps)
        self.watched.append(NodeProcess(words, self.folder / f"{name}{next(NUMBERS)}.log"))
        self._statuses.pop(f"{self.namespace}/{name}_node", None)
        return self.watched[-1]

    def start(self, name, **options):
        process = self.launch(name, **options)
        self.meet(name)
        return process

    def meet(self, name):
        self.wait(lambda: self.status(f"{name}_node"), f"the {name}")
        if name != "planner":
            self.listener, self.sent = f"{name}_node", 0

    def connect(self):
        for publisher in (self.raw, self.compressed, self.odometry):
            self.wait(publisher.get_subscription_count, f"a reader of {publisher.topic_name}")

    def release(self, process):
        """Expect it to end."""
        self.watched.remove(process)
        return process

    def value(self, key):
        return float(self.status(self.listener).get(key, 0))

    def await_value(self, key, least):
        self.wait(lambda: self.value(key) >= least, f"{key} to reach {least}")
        return self.value(key)

    def await_status(self, name, text):
        self.wait(lambda: text in self.status(name).get("message", ""), f"{name} to say {text!r}")
        return self.status(name)

    def await_report(self, name=None):
        key = f"{self.namespace}/{name or self.listener}"
        last = self._statuses[key]
        self.wait(lambda: self._statuses[key] is not last, "the next diagnostics")

    def await_log(self, process, text, times=1):
        self.wait(lambda: process.log.count(text) >= times, f"{text!r} in the log")

    def await_state(self, state):
        self.wait(lambda: self.state == state, state)

    def set(self, node, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def offer_map(self, data):
        if not hasattr(self, "maps"):
            self.maps = self.publisher(UInt8MultiArray, topics.MAP, topics.LATCHED)
        self.maps.publish(UInt8MultiArray(data=array.array("B", data)))

    def tick(self):
        self.clock += round(SECOND / RATE)
        return self.clock

    def send_pose(self, stamp, pose):
        self.odometry.publish(odometry_message(stamp, pose, self.pose_kind, self.odom_frame))

    def send_image(self, message):
        self.wait(lambda: self.sent - self.value("images") < WINDOW, "the node to read its images")
        (self.raw if isinstance(message, Image) else self.compressed).publish(message)
        self.sent += 1

    def show(self, frame, make=image_message, odometry=True, stamp=None):
        """Send a frame, by default under the next stamp, and return the stamp."""
        stamp = stamp or self.tick()
        if odometry:
            self.send_pose(stamp, frame.pose)
        self.send_image(make(stamp, frame.read_image()))
        return stamp

    def teach(self, frames):
        """Send frames, and wait until the mapper has kept them all."""
        self.connect()
        kept = self.value("frames kept")
        for frame in frames:
            self.show(frame)
        self.await_value("frames kept", kept + len(frames))

    def locate(self, frame, **options):
        """Send a frame, and return its pose message, or None once it is clear that none comes."""
        stamp = self.show(frame, **options)

        def answer():
            return (
                self.poses[-1] if self.poses and nanoseconds_of(self.poses[-1]) == stamp else None
            )

        def counted():
            return self.value("frames localized") + self.value("dropped") >= self.sent

        self.wait(lambda: answer() or counted(), "the localizer")
        return answer()


class Trip:
    """The repeat drive, shown to a localizer frame by frame. Every pose must be near the truth."""

    def __init__(self, robot, first=30):
        self.robot, self.index = robot, first - 1
        self.frames = frames_of(repeat())
        self.east = 0.0  # by which the map is shifted

    @property
    def frame(self):
        """The last one shown."""
        return self.frames[self.index]

    def next(self):
        self.index += 1
        return self.frame

    def reset_odometry(self):
        origin = self.frame.pose.then(Pose(40.0, 0.0, 1.0))
        self.frames = [replace(one, pose=origin.step_to(one.pose)) for one in self.frames]

    def attempt(self, **options):
        if message := self.robot.locate(self.next(), **options):
            x, y, _ = repeat().truth[self.index]
            assert pose_in(message).distance_to(Pose(x + self.east, y)) < 2.0
        return message

    def track(self, count=1, **options):
        """Each of the next frames must get a pose; return the last."""
        messages = [self.attempt(**options) for _ in range(count)]
        assert all(messages), f"no pose for a frame up to {self.index}"
        return messages[-1]

    def find(self, **options):
        """Drive until the localizer tracks steadily; return the last pose."""
        assert any(self.attempt(**options) for _ in range(25)), f"no fix by frame {self.index}"
        return self.track(3, **options)
