"""Messages, bags and folders for the tests of sources."""

import math

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mapnav_ros.errors import FrameError
from mapnav_ros.io.bags.messages import TF
from mapnav_ros.io.detect import open_source
from mapnav_ros.settings.sources import SourceSettings

STORE = get_typestore(Stores.ROS2_HUMBLE)
SECOND = 10**9
START = 1_700_000_000 * SECOND
BAG_KINDS = [
    *("ros1", "ros1-bz2", "ros1-lz4"),
    *("sqlite3", "sqlite3-file", "sqlite3-message"),
    *("mcap", "mcap-file", "mcap-message", "mcap-storage"),
]


def make(kind, *fields):
    package, name = kind.split("/")
    return STORE.types[f"{package}/msg/{name}"](*fields)


def header(nanoseconds, frame_id=""):
    return make(
        "std_msgs/Header", make("builtin_interfaces/Time", *divmod(nanoseconds, SECOND)), frame_id
    )


def pose_message(nanoseconds, x, y=0.0, yaw=0.0, kind="Odometry", frame_id="odom"):
    turn = make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, 0.0), turn)
    head = header(nanoseconds, frame_id)
    if kind == "PoseStamped":
        return make("geometry_msgs/PoseStamped", head, pose)
    pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
    if kind == "PoseWithCovarianceStamped":
        return make("geometry_msgs/PoseWithCovarianceStamped", head, pose)
    zero = make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    twist = make(
        "geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", zero, zero), np.zeros(36)
    )
    return make("nav_msgs/Odometry", head, "base_link", pose, twist)


def raw_image(data, width, height, encoding, step, big_endian=0, nanoseconds=0):
    data = np.frombuffer(bytes(data), np.uint8)
    return make(
        "sensor_msgs/Image", header(nanoseconds), height, width, encoding, big_endian, step, data
    )


def compressed_image(data, label="", nanoseconds=0):
    return make(
        "sensor_msgs/CompressedImage", header(nanoseconds), label, np.frombuffer(data, np.uint8)
    )


def numbered(number, side=16):
    """A noisy grey picture whose first pixel is its number."""
    picture = np.random.default_rng(number).integers(0, 256, (side, side), np.uint8)
    picture[0, 0] = number
    return picture


def numbered_message(nanoseconds, number, side=16, encoding="mono8"):
    return raw_image(numbered(number, side), side, side, encoding, side, nanoseconds=nanoseconds)


def frames_of(path, teaching=True, odometry=True, **settings):
    source = open_source(path, SourceSettings(**settings), teaching=teaching, odometry=odometry)
    return list(source.frames())


def numbers_of(frames):
    """The number in each frame's picture, or None where it cannot be read."""
    numbers = []
    for frame in frames:
        try:
            numbers.append(int(frame.read_image().flat[0]))
        except FrameError:
            numbers.append(None)
    return numbers


def drive_messages(count=20, side=16):
    """(topic, time, message) for 10 Hz images, between 20 Hz odometry that runs at 2 m/s."""
    for tick in range(2 * count):
        time = START + tick * SECOND // 20
        yield "/odom", time, pose_message(time, tick / 10)
        if tick % 2 == 0:
            time += SECOND // 40
            yield "/image", time, numbered_message(time, tick // 2, side)


def record(path, messages, kind="sqlite3", chunk_bytes=2000):
    """Write a bag with rosbags; return the path to open."""
    storage, _, compression = kind.partition("-")
    store = STORE
    if storage == "ros1":
        path, store = path.with_name(path.name + ".bag"), get_typestore(Stores.ROS1_NOETIC)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = chunk_bytes
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer = rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}
    with writer:
        for topic, time, message in messages:
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            data = STORE.serialize_cdr(message, name)
            writer.write(
                connections[topic],
                time,
                STORE.cdr_to_ros1(data, name) if storage == "ros1" else data,
            )
    return path


def save_pictures(folder, names):
    """Write numbered pictures, in the order of their names here."""
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(cv2.imencode(".png", numbered(number))[1].tobytes())
    return folder


def mutations(data, count, seed=0):
    """Yield damaged copies: cut, flipped, overwritten with extremes, spliced or repeated."""
    random = np.random.default_rng(seed)
    extremes = [
        b"\xff" * 8,
        b"\0" * 8,
        b"\xff\xff\xff\x7f",
        b"9" * 30,
        b'"',
        b"\n",
        b",",
        b"e999",
        b"nan",
    ]
    for _ in range(count):
        copy = bytearray(data)
        for _ in range(random.integers(1, 4)):
            at, kind = random.integers(len(copy) + 1), random.integers(6)
            extreme = extremes[random.integers(len(extremes))]
            if kind == 0:
                del copy[at:]
            elif kind == 1:
                del copy[at : at + random.integers(1, 20)]
            elif kind == 2:
                copy[at:at] = copy[at : at + random.integers(1, 200)]
            elif kind == 3:
                copy[at : at + len(extreme)] = extreme
            else:
                copy[at : at + 1] = random.bytes(1)
        yield bytes(copy)
