"""Pairing images with poses by their stamps alone, the same way live and from a bag."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Frame
from mapnav_ros.io.messages.poses import PoseSample
from mapnav_ros.io.sync.jumps import SLACK, WIDE_SLACK
from mapnav_ros.io.sync.pose_track import PoseTrack, TrackSegment
from mapnav_ros.io.sync.stamps import SECOND, StampFilter
from mapnav_ros.io.tf.convention import ROS_CONVENTION, Convention
from mapnav_ros.io.tf.transform import Transform

ReadImage = Callable[[], Image]

MAX_WAITING = 150  # images
PATIENCE = SECOND  # for late odometry, or PATIENT_PERIODS of the slower stream if that is longer
PATIENT_PERIODS = 3
COMPLAIN_AFTER = 5  # messages in a row


class PendingImage(NamedTuple):
    """An image that has no pose yet."""

    nanoseconds: int
    read_image: ReadImage


@dataclass(frozen=True, eq=False)
class PairedFrame(Frame):
    """A frame with odometry's own pose, which a journal keeps to be read again in hindsight."""

    raw: Transform = Transform()
    jump: str = ""  # the jump before it, in words


class Synchronizer:
    """Turns two streams into frames, in order. Use it from one thread at a time.

    With `need_pose`, an image waits for its pose as long as there is room, and is dropped
    without one. Otherwise it goes on without one as soon as odometry seems absent; or, if
    `patient`, once there is no more room. A frame's stamp is on odometry's clock.
    """

    def __init__(self, need_pose: bool, patient: bool = False) -> None:
        self.from_odometry = False  # these three describe the last pose message
        self.frame_id = ""
        self.convention = ROS_CONVENTION
        # Hears each image, under its own stamp, and each pose that is accepted, as they come.
        self.listener: Callable[[Frame], None] | None = None
        self._offset = 0  # ns
        self._overlap_end: int | None = None  # the last stamp before the offset fell a little
        self._reread = False  # the convention or the offset has changed since the last frame
        self._need_pose, self._patient = need_pose, patient or need_pose
        self._images: StampFilter[ReadImage] = StampFilter()
        self._track: PoseTrack[Transform] = PoseTrack(lambda raw: self.convention.flatten(raw)[0])
        self._waiting: deque[PendingImage] = deque()
        self._frames: deque[Frame] = deque()
        self._dropped: Counter[str] = Counter()
        self._last_stamp: int | None = None  # of the last frame handed on
        self._last_segment: TrackSegment[Transform] | None = None
        self._newest_image = 0
        self._unposed = self._refused_images = self._refused_poses = 0  # each in a row
        self._pose_fault = ""

    @property
    def dropped(self) -> Counter[str]:
        """Images lost so far, by cause."""
        return self._dropped + self._images.dropped

    @property
    def clock_offset(self) -> float:
        """Seconds added to the images' stamps. It may be changed at any time."""
        return self._offset / SECOND

    @clock_offset.setter
    def clock_offset(self, seconds: float) -> None:
        if not (change := round(seconds * SECOND) - self._offset):
            return
        self._offset += change
        self._newest_image += change
        self._waiting = deque(PendingImage(stamp + change, read) for stamp, read in self._waiting)
        self._reread |= abs(change) > SECOND and self._last_segment is not None
        self._overlap_end = self._last_stamp if -SECOND <= change < 0 else None

    def add_pose(self, sample: PoseSample, convention: Convention = ROS_CONVENTION) -> None:
        """Take a pose, and the way to read it and those before. A bad one is ignored."""
        changed = convention is not self.convention and not convention.agrees_with(self.convention)
        self._reread |= changed and self._last_segment is not None
        self.convention = convention
        self.from_odometry, self.frame_id = sample.from_odometry, sample.frame_id
        self._track.slack = SLACK if self.from_odometry else WIDE_SLACK
        newest = self._newest_pose
        self._pose_fault = sample.fault or "their stamps are zero or do not advance"
        if not sample.fault:
            for stamp, raw, jumped in self._track.add(*sample[:3]):
                if self.listener:
                    pose, height = convention.flatten(raw)
                    jumped |= changed and newest is not None
                    self.listener(Frame(stamp, pose, jumped=jumped, height=height))
        self._refused_poses = self._refused_poses + 1 if self._newest_pose == newest else 0
        self._pair()

    def add_image(self, nanoseconds: int, read_image: ReadImage) -> None:
        """Take an image, not yet decoded."""
        self._refused_images += 1
        for admitted, read in self._images.admit(nanoseconds, read_image):
            if admitted.retracts and self._waiting:
                self._waiting.pop()
                self._dropped["out of order"] += 1
            if self.listener:
                self.listener(Frame(admitted.nanoseconds, read_image=read))
            self._newest_image, self._refused_images = admitted.nanoseconds + self._offset, 0
            self._waiting.append(PendingImage(self._newest_image, read))
        self._pair()

    def ready(self) -> list[Frame]:
        """Hand over the frames that are complete."""
        frames = list(self._frames)
        self._frames.clear()
        return frames

    def flush(self) -> list[Frame]:
        """Stop waiting for poses, and hand over every frame."""
        while self._waiting:
            self._settle()
        return self.ready()

    def complaint(self) -> str | None:
        """Say why images are finding no pose, unless all is well or none is expected."""
        if self._refused_images >= COMPLAIN_AFTER:
            return "the images' stamps are zero or do not advance; fix the camera driver's clock"
        if self._refused_poses >= COMPLAIN_AFTER:
            return f"the poses cannot be used: {self._pose_fault}; check the odometry"
        deadline = self._newest_image - self._patience
        overdue = sum(image.nanoseconds < deadline for image in self._waiting)
        if self._unposed + overdue < COMPLAIN_AFTER:
            return None
        if self._newest_pose is None:
            return "no pose has come; check the odometry topic" if self._need_pose else None
        lead = (self._newest_image - self._newest_pose) / SECOND
        return (
            f"the stamps of images and poses never meet: the last image is {abs(lead):.1f} s "
            f"{'after' if lead > 0 else 'before'} the last pose; check that odometry is running, "
            "and on the camera's clock (use_sim_time, or set clock_offset)"
        )

    @property
    def _newest_pose(self) -> int | None:
        return self._track.stamp_filter.confirmed

    @property
    def _patience(self) -> int:
        slower = max(self._images.period, self._track.stamp_filter.period)
        return max(PATIENCE, PATIENT_PERIODS * slower)

    def _pair(self) -> None:
        while self._waiting and not self._worth_waiting():
            self._settle()

    def _worth_waiting(self) -> bool:
        oldest, newest_pose = self._waiting[0].nanoseconds, self._newest_pose
        if len(self._waiting) > MAX_WAITING or self._track.at(oldest):
            return False
        if self._patient:  # until a later image has its pose, this one's may be on its way
            latest = self._waiting[-1].nanoseconds
            passed = newest_pose is not None and oldest < newest_pose <= latest
            return not passed and not self._track.at(latest)
        if newest_pose is None or oldest < newest_pose:
            return False
        return oldest <= self._newest_image <= newest_pose + self._patience

    def _settle(self) -> None:
        """Make a frame of the oldest image, or drop it."""
        nanoseconds, read_image = self._waiting.popleft()
        if self._overlap_end is not None and 0 <= self._overlap_end - nanoseconds <= SECOND:
            self._dropped["clock offset changed"] += 1
            return
        self._overlap_end = None
        jumped = self._last_stamp is not None and nanoseconds <= self._last_stamp
        frame = Frame(nanoseconds, None, read_image, jumped=jumped)
        if found := self._track.at(nanoseconds, last_chance=True):
            frame, self._unposed = self._with_pose(frame, *found), 0
        else:
            self._unposed += 1
            if self._need_pose:
                self._dropped["no pose"] += 1
                return
        self._last_stamp = nanoseconds
        self._frames.append(frame)

    def _with_pose(self, frame: Frame, raw: Transform, segment: TrackSegment[Transform]) -> Frame:
        crossed = self._last_segment not in (None, segment)
        self._track.forget_before(frame.nanoseconds, segment)
        # A mapper's journal keeps the raw poses, in which a new convention is no jump.
        jumped = frame.jumped or crossed or (self._reread and not self._need_pose)
        self._last_segment, self._reread = segment, False
        pose, height = self.convention.flatten(raw)
        return PairedFrame(
            frame.nanoseconds,
            None if self.convention.doubt and not self._need_pose else pose,
            frame.read_image,
            jumped=jumped,
            height=height,
            raw=raw if self.convention.has_heading else raw.facing(0.0),
            jump=segment.jump if crossed else "",
        )
