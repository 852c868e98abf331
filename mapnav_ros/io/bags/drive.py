"""The drive that a bag holds, paired and thinned by the same code as in the live nodes."""

from __future__ import annotations

import logging
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.io.bags.messages import ODOMETRY, POSE_TYPES, deserialize
from mapnav_ros.io.bags.reader import Bag
from mapnav_ros.io.bags.topics import Topic, lacking
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.io.source import Source, fingerprint
from mapnav_ros.io.sync.keyframes import KeyframeSelector
from mapnav_ros.io.sync.synchronizer import ReadImage, Synchronizer
from mapnav_ros.settings.sources import CameraSettings, KeepSettings, SourceSettings

logger = logging.getLogger(__name__)


def open_bag(
    path: Path,
    settings: SourceSettings,
    camera: CameraSettings,
    teaching: bool,
    keep: KeepSettings,
    odometry: bool,
) -> Source:
    """Open a bag and choose its topics."""
    bag = Bag(path)
    images = bag.image_topic(settings.image_topic)
    poses = None
    if teaching:
        poses = bag.pose_topic(settings.odom_topic)
        if poses is None:
            raise lacking(path, bag.topics, "odometry or poses, which mapping needs", POSE_TYPES)
    elif odometry:  # a plain pose may be the truth, so it is never taken for odometry unasked
        poses = bag.pose_topic(settings.odom_topic, [ODOMETRY])
    drive = BagDrive(bag, images, poses, camera)
    return Source(
        path,
        images.count,
        partial(drive.teach_frames, keep) if teaching else drive.repeat_frames,
        fingerprint(bag.files, images, poses, camera, teaching and keep),
        from_odometry=poses is not None and poses.kind == ODOMETRY,
        frame_id=_frame_id(bag, poses) if poses else "",
    )


class ImageRef(NamedTuple):
    """An image that went into the synchronizer. The reference is weak, as it may be dropped."""

    nanoseconds: int
    read_image: Callable[[], ReadImage | None]


@dataclass
class BagDrive:
    """One camera topic and at most one pose topic."""

    bag: Bag
    images: Topic
    poses: Topic | None
    camera: CameraSettings
    reported: bool = False  # a source is read more than once, and warns once

    def teach_frames(self, keep: KeepSettings) -> Iterator[Frame]:
        """Yield the frames that the live mapper would keep."""
        synchronizer, selector, paired = Synchronizer(need_pose=True), KeyframeSelector(keep), 0
        received: deque[ImageRef] = deque()
        for frame in self._paired(synchronizer, received):
            paired += 1
            if selector.keeps(frame):
                yield frame
        if not paired:
            cause = synchronizer.complaint() or "check that images and poses are on the same clock"
            raise InputError(f"no image of the bag {self.bag.path} has a pose: {cause}")
        causes = synchronizer.dropped
        causes["damaged or out of order"] = len(received) - paired - causes.total()
        counts = ", ".join(f"{count} {cause}" for cause, count in (+causes).most_common())
        self._report(counts and f"images dropped: {counts}", synchronizer.complaint())

    def repeat_frames(self) -> Iterator[Frame]:
        """Yield a frame for every image. One that the synchronizer refused cannot be read."""
        synchronizer, unposed = Synchronizer(need_pose=False, patient=self.poses is not None), 0
        received: deque[ImageRef] = deque()
        for frame in self._paired(synchronizer, received):
            while (image := received.popleft()).read_image() is not frame.read_image:
                yield Frame(image.nanoseconds, read_image=_refuse)
            unposed += self.poses is not None and frame.pose is None
            yield frame
        yield from (Frame(image.nanoseconds, read_image=_refuse) for image in received)
        self._report(
            f"{unposed} image(s) have no odometry" if unposed else "", synchronizer.complaint()
        )

    def _paired(self, synchronizer: Synchronizer, received: deque[ImageRef]) -> Iterator[Frame]:
        stamp = 0
        for _, topic, cdr in self.bag.messages([self.images, *filter(None, [self.poses])]):
            try:
                message = deserialize(cdr, topic.kind)
            except FrameError:
                if topic == self.images:
                    received.append(ImageRef(stamp, lambda: None))
                continue
            if topic == self.images:
                read_image = partial(decode_image, message, self.camera)
                stamp = nanoseconds_of(message)
                received.append(ImageRef(stamp, weakref.ref(read_image)))
                synchronizer.add_image(stamp, read_image)
            else:
                synchronizer.add_pose(message)
            yield from synchronizer.ready()
        yield from synchronizer.flush()

    def _report(self, *faults: str | None) -> None:
        if any(faults) and not self.reported:
            logger.warning("%s: %s", self.bag.path, "; ".join(filter(None, faults)))
        self.reported = True


def _refuse() -> Image:
    raise FrameError("bad message", "the message is damaged, or its stamp is zero or out of order")


def _frame_id(bag: Bag, topic: Topic) -> str:
    for message in bag.messages([topic]):
        try:
            return str(deserialize(message.cdr, topic.kind).header.frame_id)
        except FrameError:
            continue
    return ""
