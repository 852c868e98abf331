"""A bag or any other source, as serialized messages in the order of their times."""

import logging
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.io.bags import writer
from mapnav_ros.io.bags.reader import Bag, Topic, is_bag
from mapnav_ros.io.detect import Source, open_source
from mapnav_ros.settings.sources import CameraSettings, SourceSettings

OWN_TOPICS = ("/clock", "/rosout", "/rosout_agg", "/parameter_events")  # not to be played back
STATIC = "/tf_static"
LAST_STAMP = 2**31 * 10**9 - 1  # that a ROS 2 header can hold

logger = logging.getLogger(__name__)


class Recorded(NamedTuple):
    """One message."""

    nanoseconds: int
    topic: str
    cdr: bytes


@dataclass(frozen=True)
class Recording:
    """Messages that can be streamed any number of times."""

    topics: Collection[Topic]
    read: Callable[[Collection[str]], Iterator[Recorded]]  # those of the topics given


def open_recording(path: Path, settings: SourceSettings, camera: CameraSettings) -> Recording:
    """A bag keeps its topics; any other source gets the nodes' names. Raises InputError."""
    if is_bag(path):
        return _of_bag(Bag(path))
    return _of_frames(open_source(path, settings, camera))


def _of_bag(bag: Bag) -> Recording:
    played = {name: topic for name, topic in bag.topics.items() if name not in OWN_TOPICS}

    def read(names: Collection[str]) -> Iterator[Recorded]:
        for nanoseconds, topic, cdr in bag.messages([played[name] for name in names]):
            if cdr and 0 <= nanoseconds <= LAST_STAMP:
                yield Recorded(nanoseconds, topic.name, cdr)

    return Recording(played.values(), read)


def _of_frames(source: Source) -> Recording:
    if not source.has_images:
        raise InputError(f"{source.path} holds descriptors; replay a drive that has images")
    first = next(source.frames(), None)
    if first is None:
        raise InputError(f"{source.path} holds no frames; replay another drive")
    shift, camera = max(-first.nanoseconds, 0), source.camera

    def messages() -> Iterator[Recorded]:
        if camera.mount:
            start = max(first.nanoseconds + shift, 1)
            yield Recorded(start, STATIC, writer.serialize_mount(start, camera.mount))
        for frame in source.frames():
            stamp = max(frame.nanoseconds + shift, 1)  # to ROS, zero means "not set"
            if stamp > LAST_STAMP:
                raise InputError(
                    f"{source.path}: ROS has no time {frame.stamp:g}; give t in seconds"
                )
            try:
                for topic, cdr in writer.serialize_frame(
                    replace(frame, nanoseconds=stamp), None, camera
                ):
                    yield Recorded(stamp, topic.lstrip("/"), cdr)
            except FrameError as error:
                logger.warning("skipped an image: %s", error)

    posed = any(frame.pose for frame in source.frames())
    names = [
        "image",
        *["odom"] * posed,
        *["camera_info"] * bool(camera.intrinsics or camera.field_of_view),
    ]
    topics = [Topic(name, writer.TOPICS[f"/{name}"], source.count) for name in names]
    if camera.mount:
        topics.append(Topic(STATIC, writer.TOPICS[STATIC], 1, latched=True))
    return Recording(topics, lambda played: (one for one in messages() if one.topic in played))
