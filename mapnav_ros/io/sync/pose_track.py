"""Recent poses, in unbroken runs, to be looked up by stamp."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.io.sync.jumps import SLACK, WIDE_SLACK, Motion
from mapnav_ros.io.sync.stamps import EPOCH, SECOND, Admitted, Timeline
from mapnav_ros.pose import Pose

MAX_POSES = 20_000
MAX_RUNS = 100
SILENCE = SECOND  # a gap longer than this, and than SILENT_PERIODS, is not interpolated across
SILENT_PERIODS = 5
MAX_EXTRAPOLATION = SECOND // 10
LOOKAHEAD = 5  # poses, enough to know their period


@dataclass(eq=False)
class Run:
    """Poses between which neither the clock nor the robot jumped."""

    frame_id: str
    stamps: list[int] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)

    def forget_before(self, index: int) -> None:
        """Drop the oldest poses."""
        del self.stamps[:index], self.poses[:index]


class PoseTrack:
    """Takes poses as they come, however bad their stamps, in bounded memory."""

    def __init__(self) -> None:
        self.timeline: Timeline[tuple[Pose, str]] = Timeline()
        self.slack = SLACK  # m that a pose may move beyond what was driven
        self._motion = Motion()
        self._runs: list[Run] = []

    def add(self, nanoseconds: int, pose: Pose, frame_id: str = "") -> None:
        """Take the next pose."""
        for admitted, item in self.timeline.admit(nanoseconds, (pose, frame_id)):
            if admitted.retracts:
                self._retract()
            run = self._run_for(admitted, *item)
            run.stamps.append(admitted.nanoseconds)
            run.poses.append(item[0])
        if sum(len(run.stamps) for run in self._runs) > MAX_POSES or len(self._runs) > MAX_RUNS:
            self._forget_oldest()

    def at(self, nanoseconds: int, last_chance: bool = False) -> tuple[Pose, Run] | None:
        """Return the pose at a stamp and its run; the newest, if the clock has been here twice.

        At the `last_chance`, a doubtful stamp is believed and a run is extended a little.
        """
        for run in reversed(self._runs):
            if run.stamps[0] <= nanoseconds <= run.stamps[-1]:
                trusted = self.timeline.trusted if run is self._runs[-1] else None
                if (
                    trusted is not None
                    and trusted < nanoseconds < run.stamps[-1]
                    and not last_chance
                ):
                    return None
                pose = self._within(run, nanoseconds)
                return None if pose is None else (pose, run)
        if last_chance and self._runs:
            for run in (self._runs[-1], self._runs[0]):
                if (pose := _just_outside(run, nanoseconds)) is not None:
                    return pose, run
        return None

    def forget_before(self, nanoseconds: int, run: Run) -> None:
        """Drop what no later image needs, so that a restarted clock cannot match it."""
        del self._runs[: self._runs.index(run)]
        run.forget_before(max(bisect.bisect_left(run.stamps, nanoseconds) - 2, 0))

    def _run_for(self, admitted: Admitted, pose: Pose, frame_id: str) -> Run:
        if self._runs and not admitted.restarted and self._runs[-1].frame_id == frame_id:
            run = self._runs[-1]
            seconds = _seconds_since(run, admitted)
            if not self._motion.jumps(run.poses[-1], pose, seconds, self.slack):
                return run
            if self._was_outlier(admitted, pose, frame_id):
                self._runs.pop()
                return self._runs[-1]
        self._runs.append(Run(frame_id))
        return self._runs[-1]

    def _was_outlier(self, admitted: Admitted, pose: Pose, frame_id: str) -> bool:
        """Tell whether the last pose stood alone, and this one continues from those before."""
        if len(self._runs) < 2 or len(self._runs[-1].poses) > 1:
            return False
        run = self._runs[-2]
        seconds = _seconds_since(run, admitted)
        same_course = seconds > 0 and run.frame_id == frame_id
        return same_course and self._motion.allows(run.poses[-1], pose, seconds, self.slack)

    def _within(self, run: Run, nanoseconds: int) -> Pose | None:
        after = bisect.bisect_left(run.stamps, nanoseconds)
        if run.stamps[after] == nanoseconds:
            return run.poses[after]
        start, end = run.poses[after - 1], run.poses[after]
        gap = run.stamps[after] - run.stamps[after - 1]
        silent = gap > max(SILENCE, SILENT_PERIODS * self.timeline.period)
        # AMCL and its like fall silent at rest, which leaves no doubt where the robot was.
        if silent and max(start.distance_to(end), abs(start.step_to(end).yaw)) > SLACK:
            return None
        return start.towards(end, (nanoseconds - run.stamps[after - 1]) / gap)

    def _retract(self) -> None:
        run = self._runs[-1]
        del run.stamps[-1], run.poses[-1]
        if not run.stamps:
            self._runs.pop()

    def _forget_oldest(self) -> None:
        oldest = self._runs[0]
        if len(self._runs) > MAX_RUNS or len(oldest.stamps) <= MAX_POSES // 10:
            del self._runs[0]
        else:
            oldest.forget_before(MAX_POSES // 10)


def poses_at(wanted: Sequence[int], stamps: Sequence[int], poses: Floats) -> Floats:
    """Interpolate (n, 3) poses at other stamps. NaN outside them, in a jump or a silence."""
    known = sorted(
        (stamp + EPOCH, Pose(*pose))
        for stamp, pose in zip(stamps, poses.tolist(), strict=True)
        if math.isfinite(pose[0] + pose[1])
    )
    track, found, fed = PoseTrack(), np.full((len(wanted), 3), np.nan), 0
    track.slack = WIDE_SLACK
    for index in sorted(range(len(wanted)), key=wanted.__getitem__):
        stamp = wanted[index] + EPOCH
        while fed < len(known) and (fed < LOOKAHEAD or known[fed - LOOKAHEAD][0] < stamp):
            track.add(*known[fed])
            fed += 1
        if match := track.at(stamp, last_chance=True):
            found[index] = match[0]
    return found


def _seconds_since(run: Run, admitted: Admitted) -> float:
    return (admitted.nanoseconds - run.stamps[-1]) / SECOND


def _just_outside(run: Run, nanoseconds: int) -> Pose | None:
    """Carry on the run's first or last step, for no longer than that step took."""
    if len(run.stamps) < 2:
        return None
    edge, inner = (0, 1) if nanoseconds < run.stamps[0] else (-1, -2)
    beyond, step = nanoseconds - run.stamps[edge], run.stamps[inner] - run.stamps[edge]
    if abs(beyond) > MAX_EXTRAPOLATION or abs(beyond) >= abs(step):
        return None
    return run.poses[edge].towards(run.poses[inner], beyond / step)
