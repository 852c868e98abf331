"""The drive that a bag holds, paired and thinned by the same code as in the live nodes."""

from __future__ import annotations

import logging
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.io.bags.messages import deserialize
from mapnav_ros.io.bags.reader import Bag
from mapnav_ros.io.bags.survey import BagSurvey
from mapnav_ros.io.bags.topics import Topic
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.io.source import Source, fingerprint
from mapnav_ros.io.sync.jumps import list_jumps
from mapnav_ros.io.sync.keyframes import KeyframeSelector
from mapnav_ros.io.sync.synchronizer import PairedFrame, ReadImage, Synchronizer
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
    survey = BagSurvey(bag, images, settings, camera, teaching, odometry)

    def source(clock_offset: float) -> Source:
        drive = BagDrive(bag, images, survey, replace(camera, clock_offset=clock_offset))
        facts = images, survey.poses, settings, drive.camera, teaching and keep
        return Source(
            path,
            images.count,
            partial(drive.teach_frames, keep) if teaching else drive.repeat_frames,
            fingerprint(bag.files, *facts),
            from_odometry=survey.first.from_odometry,
            frame_id=survey.first.frame_id,
            camera=survey.rig.camera,
            odom_axes=survey.rig.convention.letters,
            clock_offset=clock_offset,
            assumptions=survey.assumptions,
            unpaired=drive.unpaired,
            retimed=source,
        )

    return source(camera.clock_offset)


class ImageRef(NamedTuple):
    """An image that went into the synchronizer. The reference is weak, as it may be dropped."""

    nanoseconds: int
    read_image: Callable[[], ReadImage | None]


@dataclass
class BagDrive:
    """One camera topic and at most one pose topic."""

    bag: Bag
    images: Topic
    survey: BagSurvey
    camera: CameraSettings
    jumps: list[str] = field(default_factory=list)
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
        synchronizer, unposed = (
            Synchronizer(need_pose=False, patient=self.survey.poses is not None),
            0,
        )
        received: deque[ImageRef] = deque()
        for frame in self._paired(synchronizer, received):
            while (image := received.popleft()).read_image() is not frame.read_image:
                yield Frame(image.nanoseconds, read_image=_refuse)
            unposed += self.survey.poses is not None and frame.pose is None
            yield frame
        yield from (Frame(image.nanoseconds, read_image=_refuse) for image in received)
        self._report(
            f"{unposed} image(s) have no odometry" if unposed else "", synchronizer.complaint()
        )

    def unpaired(self) -> Iterator[Frame]:
        """Yield each image under its own stamp, and each pose, in the order of recording."""
        synchronizer, heard = Synchronizer(need_pose=False), deque[Frame]()
        synchronizer.listener = heard.append
        for _ in self._feed(synchronizer, deque(maxlen=0)):
            synchronizer.ready()
            while heard:
                yield heard.popleft()

    def _paired(self, synchronizer: Synchronizer, received: deque[ImageRef]) -> Iterator[Frame]:
        def frames() -> Iterator[Frame]:
            for _ in self._feed(synchronizer, received):
                yield from synchronizer.ready()
            yield from synchronizer.flush()

        self.jumps = []
        for frame in frames():
            if isinstance(frame, PairedFrame) and frame.jump:
                self.jumps.append(frame.jump)
            yield frame

    def _feed(self, synchronizer: Synchronizer, received: deque[ImageRef]) -> Iterator[None]:
        """Give the synchronizer one message at each step."""
        synchronizer.clock_offset = self.camera.clock_offset
        stamp = offset = round(self.camera.clock_offset * 1e9)
        read_poses, convention = self.survey.pose_reader(), self.survey.rig.convention
        for _, topic, cdr in self.bag.messages([self.images, *filter(None, [self.survey.poses])]):
            try:
                message = deserialize(cdr, topic.kind)
            except FrameError:
                if topic == self.images:
                    received.append(ImageRef(stamp, lambda: None))
                continue
            if topic == self.images:
                read_image = partial(decode_image, message, self.camera)
                stamp = nanoseconds_of(message) + offset
                received.append(ImageRef(stamp, weakref.ref(read_image)))
                synchronizer.add_image(nanoseconds_of(message), read_image)
            else:
                for sample in read_poses(message):
                    synchronizer.add_pose(sample, convention)
            yield

    def _report(self, *faults: str | None) -> None:
        faults = (list_jumps(self.jumps), *faults)
        if any(faults) and not self.reported:
            logger.warning("%s: %s", self.bag.path, "; ".join(filter(None, faults)))
        self.reported = True


def _refuse() -> Image:
    raise FrameError("bad message", "the message is damaged, or its stamp is zero or out of order")
