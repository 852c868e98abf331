"""When the robot must stand still, and how fast it may go otherwise."""

from __future__ import annotations

import math

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.control.reckoning import DeadReckoning, Fix
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.geometry import between, compose
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerSettings

CERTAIN = 0.15  # m of sideways standard deviation, above which the speed falls in proportion
SLOWEST_SHARE = 0.3  # of the top speed, however uncertain the pose
BLIND_SHARE = 0.9  # of the blind distance, which the wait for each next fix may use up


class Monitor:
    """Takes the follower's inputs, and says which of them forbids driving.

    `now` is the caller's time in seconds, and never goes back. A stamp is on odometry's clock.
    """

    def __init__(self, settings: FollowerSettings) -> None:
        self._settings = settings
        self.reckoning = DeadReckoning(settings)
        self.state, self._reason = State.SEARCHING, ""
        self._doubted: Fix | None = None  # the last before a loss; the robot may have been carried
        self._localizer_heard = -math.inf
        self._scan_heard = -math.inf if settings.require_scan else math.inf
        self._scan: Floats = np.empty((0, 3))  # in odometry's frame

    def add_odometry(self, now: float, stamp: float, pose: Pose) -> None:
        """Take the base's pose in odometry's frame."""
        self.reckoning.add_odometry(now, stamp, pose)

    def add_estimate(self, now: float, stamp: float, estimate: Estimate, height: float = 0) -> None:
        """Take the localizer's answer for the image of this stamp."""
        self.set_state(estimate.state, estimate.reason)
        if estimate.state is State.TRACKING:
            fix = Fix(stamp, estimate.pose, estimate.covariance, height)
            self.add_fix(now, fix, estimate.measured)

    def add_fix(self, now: float, fix: Fix, measured: bool) -> None:
        """Take a fix. One that was not measured lies on the taught line, so it cannot steer."""
        self._localizer_heard = now
        if measured:
            self.reckoning.add_fix(fix)

    def set_state(self, state: State, reason: str = "") -> None:
        """Take the localizer's state, and why it has no fix."""
        self.state, self._reason = state, reason
        if state is not State.TRACKING:
            self._doubted = self.reckoning.fix

    def add_scan(self, now: float, points: Floats | None) -> None:
        """Take the points (k, 2) that a range sensor hit, in the base's frame.

        None is a scan without one valid reading, which does not show that the way is clear.
        """
        if points is None:
            self._scan_heard = min(self._scan_heard, now)
            return
        self._scan_heard = now
        poses = np.column_stack([points, np.zeros(len(points))])
        self._scan = compose(np.array(self.reckoning.odometry), poses)

    @property
    def has_scan(self) -> bool:
        """Whether the last scan hit anything."""
        return bool(len(self._scan))

    def sensor_fault(self, now: float) -> str:
        """Return which of odometry and the scan is missing, or nothing."""
        if now - self.reckoning.heard > self._settings.sensor_timeout:
            return "odometry is silent, or its stamps stand still"
        if now - self._scan_heard > self._settings.sensor_timeout:
            return "the scan is silent, repeats its stamp, or has no valid range"
        return ""

    def pose_fault(self, now: float, turning: bool = False) -> str:
        """Return why the pose is not good enough to drive on, or nothing.

        After a loss it takes a measured pose to drive on. A turn on the spot needs only a fix,
        because halfway through it there may be nothing to measure against.
        """
        limits, reckoning = self._settings, self.reckoning
        if self.state is not State.TRACKING:
            cause = "is lost" if self.state is State.LOST else "has no fix yet"
            return f"the localizer {cause}" + (f": {self._reason}" if self._reason else "")
        if now - self._localizer_heard > limits.pose_timeout:
            return "the localizer is silent; check that it runs and gets images"
        if reckoning.clock_gap:
            side = "ahead of" if reckoning.clock_gap > 0 else "behind"
            return f"poses are stamped far {side} odometry; put the camera on odometry's clock"
        if reckoning.fix is None or (reckoning.fix is self._doubted and not turning):
            return "the localizer has not measured a pose here"
        if reckoning.blind_distance >= limits.max_blind_distance:
            return f"no pose has been measured for {limits.max_blind_distance:g} m"
        return ""

    def obstacle(self, pose: Pose, sweep: Floats) -> str:
        """Return what the scan shows on the way, or nothing. `sweep` (k, 2) starts at `pose`."""
        points = between(np.array(self.reckoning.odometry), self._scan)[:, :2]
        centres = between(np.array(pose), np.column_stack([sweep, np.zeros(len(sweep))]))[:, :2]
        if len(centres) > 1:  # it may drive away from what is close behind it
            points = points[points @ centres[1] > 0]
        gaps = np.linalg.norm(points[:, None] - centres, axis=2)
        is_hit = (gaps <= self._settings.robot_radius).any()
        return "the scan shows an obstacle within the stopping distance" if is_hit else ""

    @property
    def speed_limit(self) -> float:
        """Lower for an uncertain pose, for an overdue one, and for a slow camera."""
        limits, reckoning = self._settings, self.reckoning
        certainty = CERTAIN / max(reckoning.sideways_deviation, CERTAIN)
        freshness = 2 * (1 - reckoning.distance_since_fix / limits.max_blind_distance)
        paced = BLIND_SHARE * limits.max_blind_distance / max(reckoning.latency, 1e-3)
        return min(limits.max_speed * max(min(certainty, freshness), SLOWEST_SHARE), paced)
