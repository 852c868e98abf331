"""Recent poses, in continuous segments, to be looked up by stamp."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.io.sync.jumps import SLACK, WIDE_SLACK, JumpDetector, describe_jump
from mapnav_ros.io.sync.stamps import EPOCH, SECOND, Admitted, StampFilter
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose

Place = TypeVar("Place", Pose, Transform)

MAX_POSES = 20_000
MAX_SEGMENTS = 100
SILENCE = SECOND  # a gap longer than this, and than SILENT_PERIODS, is not interpolated across
SILENT_PERIODS = 5
MAX_EXTRAPOLATION = SECOND // 10
LOOKAHEAD = 5  # poses, enough to know their period


@dataclass(eq=False)
class TrackSegment(Generic[Place]):
    """Poses between which neither the clock nor the robot jumped."""

    frame_id: str
    jump: str = ""  # how it began, in words
    stamps: list[int] = field(default_factory=list)
    poses: list[Place] = field(default_factory=list)

    def forget_before(self, index: int) -> None:
        """Drop the oldest poses."""
        del self.stamps[:index], self.poses[:index]


class PoseTrack(Generic[Place]):
    """Takes poses as they come, however bad their stamps, in bounded memory.

    `on_ground` gives the planar pose by which jumps are judged.
    """

    def __init__(self, on_ground: Callable[[Place], Pose]) -> None:
        self._on_ground: Callable[[Place], Pose] = on_ground
        self.stamp_filter: StampFilter[tuple[Place, str]] = StampFilter()
        self.slack = SLACK  # m that a pose may move beyond what was driven
        self._jump_detector = JumpDetector()
        self._segments: list[TrackSegment[Place]] = []

    def add(
        self, nanoseconds: int, pose: Place, frame_id: str = ""
    ) -> list[tuple[int, Place, bool]]:
        """Take the next pose. Return those now accepted: stamp, pose, and whether it jumped."""
        accepted = []
        for admitted, item in self.stamp_filter.admit(nanoseconds, (pose, frame_id)):
            if admitted.retracts:
                self._retract()
            before = self._segments[-1:]
            segment = self._segment_for(admitted, *item)
            accepted.append((admitted.nanoseconds, item[0], before not in ([], [segment])))
            segment.stamps.append(admitted.nanoseconds)
            segment.poses.append(item[0])
        if (
            sum(len(segment.stamps) for segment in self._segments) > MAX_POSES
            or len(self._segments) > MAX_SEGMENTS
        ):
            self._forget_oldest()
        return accepted

    def at(
        self, nanoseconds: int, last_chance: bool = False
    ) -> tuple[Place, TrackSegment[Place]] | None:
        """Return the pose at a stamp and its segment; the newest, if the clock has been here twice.

        At the `last_chance`, a doubtful stamp is believed and a segment is extended a little.
        """
        for segment in reversed(self._segments):
            if segment.stamps[0] <= nanoseconds <= segment.stamps[-1]:
                confirmed = self.stamp_filter.confirmed if segment is self._segments[-1] else None
                if (
                    confirmed is not None
                    and confirmed < nanoseconds < segment.stamps[-1]
                    and not last_chance
                ):
                    return None
                pose = self._within(segment, nanoseconds)
                return None if pose is None else (pose, segment)
        if last_chance and self._segments:
            for segment in (self._segments[-1], self._segments[0]):
                if (pose := _just_outside(segment, nanoseconds)) is not None:
                    return pose, segment
        return None

    def forget_before(self, nanoseconds: int, segment: TrackSegment[Place]) -> None:
        """Drop what no later image needs, so that a restarted clock cannot match it."""
        del self._segments[: self._segments.index(segment)]
        segment.forget_before(max(bisect.bisect_left(segment.stamps, nanoseconds) - 2, 0))

    def _segment_for(self, admitted: Admitted, pose: Place, frame_id: str) -> TrackSegment[Place]:
        jump = ""
        if self._segments:
            segment = self._segments[-1]
            seconds = _seconds_since(segment, admitted)
            start, end = self._on_ground(segment.poses[-1]), self._on_ground(pose)
            if not admitted.restarted and segment.frame_id == frame_id:
                if not self._jump_detector.is_jump(start, end, seconds, self.slack):
                    return segment
                if self._was_outlier(admitted, pose, frame_id):
                    self._segments.pop()
                    return self._segments[-1]
            jump = describe_jump(admitted.nanoseconds / SECOND, seconds, start, end)
            if segment.frame_id != frame_id:
                jump += f", from the frame {segment.frame_id!r} to {frame_id!r}"
        self._segments.append(TrackSegment(frame_id, jump))
        return self._segments[-1]

    def _was_outlier(self, admitted: Admitted, pose: Place, frame_id: str) -> bool:
        """Tell whether the last pose stood alone, and this one continues from those before."""
        if len(self._segments) < 2 or len(self._segments[-1].poses) > 1:
            return False
        segment = self._segments[-2]
        seconds = _seconds_since(segment, admitted)
        same_course = seconds > 0 and segment.frame_id == frame_id
        start, end = self._on_ground(segment.poses[-1]), self._on_ground(pose)
        return same_course and self._jump_detector.allows(start, end, seconds, self.slack)

    def _within(self, segment: TrackSegment[Place], nanoseconds: int) -> Place | None:
        after = bisect.bisect_left(segment.stamps, nanoseconds)
        if segment.stamps[after] == nanoseconds:
            return segment.poses[after]
        start, end = segment.poses[after - 1], segment.poses[after]
        gap = segment.stamps[after] - segment.stamps[after - 1]
        silent = gap > max(SILENCE, SILENT_PERIODS * self.stamp_filter.period)
        # AMCL and its like fall silent at rest, which leaves no doubt where the robot was.
        if silent:
            step = self._on_ground(start).step_to(self._on_ground(end))
            if max(math.hypot(step.x, step.y), abs(step.yaw)) > SLACK:
                return None
        return start.towards(end, (nanoseconds - segment.stamps[after - 1]) / gap)

    def _retract(self) -> None:
        segment = self._segments[-1]
        del segment.stamps[-1], segment.poses[-1]
        if not segment.stamps:
            self._segments.pop()

    def _forget_oldest(self) -> None:
        oldest = self._segments[0]
        if len(self._segments) > MAX_SEGMENTS or len(oldest.stamps) <= MAX_POSES // 10:
            del self._segments[0]
        else:
            oldest.forget_before(MAX_POSES // 10)


def poses_at(wanted: Sequence[int], stamps: Sequence[int], poses: Floats) -> Floats:
    """Interpolate (n, 3) poses, or (n, 4) with heights, at other stamps.

    The answer is NaN outside them, in a jump and in a silence.
    """
    known = sorted(
        (stamp + EPOCH, Pose(*pose[:3]))
        for stamp, pose in zip(stamps, poses.tolist(), strict=True)
        if math.isfinite(pose[0] + pose[1])
    )
    track: PoseTrack[Pose] = PoseTrack(lambda pose: pose)
    found, fed = np.full((len(wanted), poses.shape[1]), np.nan), 0
    track.slack = WIDE_SLACK
    for index in sorted(range(len(wanted)), key=wanted.__getitem__):
        stamp = wanted[index] + EPOCH
        while fed < len(known) and (fed < LOOKAHEAD or known[fed - LOOKAHEAD][0] < stamp):
            track.add(*known[fed])
            fed += 1
        if match := track.at(stamp, last_chance=True):
            found[index, :3] = match[0]
    if poses.shape[1] > 3 and (rows := np.flatnonzero(np.isfinite(poses[:, 3]))).size:
        rows = rows[np.argsort(np.take(stamps, rows))]
        found[:, 3] = np.interp(wanted, np.take(stamps, rows), poses[rows, 3])
    return found


def _seconds_since(segment: TrackSegment[Place], admitted: Admitted) -> float:
    return (admitted.nanoseconds - segment.stamps[-1]) / SECOND


def _just_outside(segment: TrackSegment[Place], nanoseconds: int) -> Place | None:
    """Carry on the segment's first or last step, for no longer than that step took."""
    if len(segment.stamps) < 2:
        return None
    edge, inner = (0, 1) if nanoseconds < segment.stamps[0] else (-1, -2)
    beyond, step = nanoseconds - segment.stamps[edge], segment.stamps[inner] - segment.stamps[edge]
    if abs(beyond) > MAX_EXTRAPOLATION or abs(beyond) >= abs(step):
        return None
    return segment.poses[edge].towards(segment.poses[inner], beyond / step)
