"""The integrity monitor: where a view is expected, and whether the result can be acted on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from mapnav_ros.estimate import Estimate, State
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.places import ALIASED, UNMATCHED
from mapnav_ros.localization.socp.fusion import Gaussian, Reading
from mapnav_ros.localization.verification import Expectation, Verification
from mapnav_ros.pose import Pose

# What a view must score at the expected place, as a share of its best score at any other.
HOLD, REGAIN, GAIN = 0.7, 0.8, 1.5  # with a fix or a hint; after one lapsed; by appearance alone
COAST = 1.0  # landmark spacings driven without confirmation, after which a fix lapses
MEMORY = 4.0  # and after which it is no longer looked for
SURE = 0.9  # confidence from which a fix outlasts one poor view, without odometry
VIEW_LENGTH = 0.4  # spacings that a new view counts as, without odometry


@dataclass(frozen=True, eq=False)
class LastFix:
    """The last pose that a view confirmed, or that was hinted."""

    pose: Pose
    landmark: int
    reading: Reading | None = None  # odometry at that moment
    measured: bool = False
    radius: float = 0.0  # m, of a hint
    lapsed: bool = False
    views: int = 0  # new ones since then


class IntegrityMonitor:
    """The rules of `searching`, `tracking` and `lost` on a map with patch features."""

    def __init__(self, spacing: float, hint: LastFix | None = None) -> None:
        self._spacing, self._track = spacing, hint
        self._unfixed = State.SEARCHING  # the state without a fix
        self._confidence = 0.0

    def expect(
        self, place: Estimate, predicted: Gaussian | None, reading: Reading | None, motion: Motion
    ) -> Expectation | None:
        """Return where the view should fit: by odometry if it can tell, else by the filter."""
        track, found = self._track, place.state is State.TRACKING
        if track and not motion.blind and self._unconfirmed(track, reading) < MEMORY:
            pose = Pose(*predicted.mean.tolist()) if predicted else _reckon(track, reading)
            margin = REGAIN if track.lapsed else HOLD
            slack = self._spacing + track.radius + (0.0 if reading else motion.reach)
            if place.pose.distance_to(pose) < slack and not predicted:
                return Expectation(place.pose, place.landmark, margin)
            if place.pose.distance_to(pose) < slack or not (found and track.lapsed):
                return Expectation(
                    pose, track.landmark, margin, None if track.lapsed else predicted
                )
        return Expectation(place.pose, place.landmark, GAIN) if found else None

    def judge(
        self,
        estimate: Estimate,
        verification: Verification,
        reading: Reading | None,
        motion: Motion,
        new_view: bool,
    ) -> Estimate:
        """Give an estimate its state."""
        if verification.match:
            self._track = LastFix(estimate.pose, estimate.landmark, reading, estimate.measured)
            self._unfixed, self._confidence = State.LOST, verification.confidence
            return replace(estimate, state=State.TRACKING, confidence=self._confidence, reason="")
        track = self._track
        disturbed = verification.elsewhere or (new_view and motion.resting)
        if track and not disturbed and self._may_coast(track, estimate, reading, verification):
            self._track = replace(track, views=track.views + new_view)
            if estimate.pose.distance_to(reckoned := _reckon(track, reading)) > self._spacing:
                estimate = replace(estimate, pose=reckoned, landmark=track.landmark)
            return replace(estimate, state=State.TRACKING, confidence=self._confidence, reason="")
        if track:
            lapsed = self._unfixed is State.LOST
            self._track = replace(track, lapsed=lapsed, views=track.views + new_view)
        reason = UNMATCHED if self._unfixed is State.LOST else ""
        return self.refuse(estimate, ALIASED if verification.aliased else reason)

    def forget_odometry(self) -> None:
        """Take it that odometry's readings no longer continue from earlier ones."""
        self._track = self._track and replace(self._track, reading=None)

    def refuse(self, estimate: Estimate, reason: str) -> Estimate:
        """Return an estimate as one that is no fix."""
        return replace(estimate, state=self._unfixed, confidence=0.0, measured=False, reason=reason)

    def _may_coast(
        self, track: LastFix, estimate: Estimate, reading: Reading | None, view: Verification
    ) -> bool:
        """One poor view is no reason to stop. Without odometry, the filter must carry the fix."""
        if self._unfixed is State.SEARCHING or track.lapsed:
            return False
        if reading and track.reading:
            # Nothing can confirm a view that was never taught, so turning through one is excused.
            return self._unconfirmed(track, reading, count_turn=not view.untaught) < COAST
        # A place on the line would be a poor successor to a measured pose.
        first = not (track.views or track.measured)
        return first and self._confidence > SURE and estimate.state is State.TRACKING

    def _unconfirmed(
        self, track: LastFix, reading: Reading | None, count_turn: bool = True
    ) -> float:
        """Return the spacings gone since the track's pose. A radian turned counts as one."""
        if reading is None or track.reading is None:
            return VIEW_LENGTH * track.views
        step = track.reading.pose.step_to(reading.pose)
        return math.hypot(step.x, step.y) / self._spacing + count_turn * abs(step.yaw)


def _reckon(track: LastFix, reading: Reading | None) -> Pose:
    if reading is None or track.reading is None:
        return track.pose
    return track.pose.then(track.reading.pose.step_to(reading.pose))
