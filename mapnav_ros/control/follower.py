"""The follower: plan, steer, stop when in doubt, and go on when the cause clears."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import STOP, Command, FollowerState, PatienceError, Twist
from mapnav_ros.control.safety import Monitor
from mapnav_ros.control.tasks import GivenPath, Goals, Task
from mapnav_ros.control.trip import Trip
from mapnav_ros.errors import MapnavError, PlanningError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.planning.repeat import RepeatPlanner
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerSettings

PERIOD = 0.05  # s between steps
LONGEST_STEP = 0.2  # s; a later step may change the speed by no more than one this long
STOPS = 3  # sent once a goal has ended, in case one is lost
PROGRESS = 0.5  # m from where it was last held up, which renews its patience
STALLED = 1.0  # s without motion in odometry, while told to move


class Follower:
    """Drives to goals. Give `monitor` the inputs, and call `step` every `PERIOD`.

    It has no clock or thread of its own, so the same calls give the same commands.
    """

    def __init__(self, settings: FollowerSettings = FollowerSettings()) -> None:
        self._settings = settings
        self.monitor = Monitor(settings)
        self.state, self.reason = FollowerState.IDLE, ""
        self.error: MapnavError | None = None  # why the last goal failed
        self.trip: Trip | None = None
        self.refusal = "there is no map yet; set map_path"  # why it takes no goal
        self._planner: RepeatPlanner | None = None
        self._spacing = math.inf  # m between the map's landmarks
        self._now = math.inf
        self._twist = STOP  # the last one sent
        self._velocity = STOP  # the base's, as it follows with a first-order lag
        self._stops_due = 0
        self._waited = 0.0
        self._waited_at: Pose | None = None

    def use_map(self, site: LandmarkMap, planner: RepeatPlanner | None = None) -> None:
        """Drive on this map from now on. Any goal and pose were the old one's, and are dropped."""
        if self.trip:
            self.fail(PlanningError("the map has changed; send the goal again"))
        self.monitor.reckoning.forget_fix()
        self._planner, self._spacing = planner or RepeatPlanner(site), site.spacing
        reason = site.unmeasured_reason
        self.refusal = reason and f"no pose can be measured on this map: {reason}"

    def go_to(self, goals: Sequence[Pose], heights: Sequence[float] = ()) -> None:
        """Pass these poses in order and stop at the last, replacing any goal.

        Where one level lies over another, a goal is on the one nearest to its height, or to zero.
        """
        places = list(zip(goals, heights or [0.0] * len(goals), strict=True))
        self._begin(lambda planner: Goals(places, planner, self._settings))

    def follow(self, points: Floats) -> None:
        """Drive along points (k, 2) on or beside the taught route, replacing any goal."""
        self._begin(lambda planner: GivenPath(points, planner, self._settings))

    def cancel(self) -> None:
        """Drop any goal, and stop."""
        if self.trip:
            self._end(FollowerState.IDLE)

    def fail(self, error: MapnavError) -> None:
        """Give up any goal for this reason, and stop."""
        self._end(FollowerState.FAILED, str(error))
        self.error = error

    def step(self, now: float, hindrance: str = "") -> Command:
        """Return what to send now. `hindrance` is a reason to wait that only the caller knows."""
        seconds, self._now = max(now - self._now, 0.0), now
        self._follow_last_twist(seconds)
        if self.trip:
            try:
                self._drive(self.trip, hindrance, min(seconds, LONGEST_STEP))
                self._spend_patience(seconds)
            except MapnavError as error:
                self.fail(error)
        is_due, self._stops_due = self._stops_due > 0, STOPS if self.trip else self._stops_due - 1
        return Command(self._twist if self.trip or is_due else None, self.state, self.reason)

    def _begin(self, make: Callable[[RepeatPlanner], Task]) -> None:
        try:
            if self.refusal or self._planner is None:
                raise PlanningError(self.refusal)
            self.trip = Trip(make(self._planner), self._settings, self._spacing)
        except MapnavError as error:
            self.fail(error)
            return
        self.error, self._waited, self._waited_at = None, 0.0, None
        if self.state is not FollowerState.DRIVING:
            self.state, self.reason = FollowerState.WAITING, "planning"

    def _end(self, state: FollowerState, reason: str = "") -> None:
        self.trip, self._twist, self.state, self.reason = None, STOP, state, reason

    def _drive(self, trip: Trip, hindrance: str, seconds: float) -> None:
        monitor, pose = self.monitor, self._resting_pose()
        fault = hindrance or monitor.sensor_fault(self._now)
        fault = fault or monitor.pose_fault(self._now, trip.is_turning)
        if pose and (fix := monitor.reckoning.fix) and not fault:
            fault = trip.route_fault(self._now, pose, fix.height)
        if pose and not fault and monitor.has_scan:
            fault = monitor.obstacle(pose, trip.sweep(pose, self._twist.speed))
        if fault or not pose:
            self._twist, self.state, self.reason = STOP, FollowerState.WAITING, fault
            return
        self._twist = trip.steer(pose, self._twist, monitor.speed_limit, seconds)
        self.state, self.reason = FollowerState.DRIVING, ""
        if trip.arrived:
            short = trip.target.distance_to(trip.task.goal)
            remark = f"the goal is {short:.1f} m off the route, so it stopped at the nearest point"
            self._end(FollowerState.ARRIVED, remark if short else "")

    def _spend_patience(self, seconds: float) -> None:
        """Only getting somewhere renews it, or a robot that stops and starts would never fail."""
        reckoning = self.monitor.reckoning
        place = reckoning.fix.pose if reckoning.fix else None
        if place and (not self._waited_at or place.distance_to(self._waited_at) > PROGRESS):
            self._waited, self._waited_at = self._waited * (not self._waited_at), place
        is_stalled = self.state is FollowerState.DRIVING and self._now - reckoning.moved > STALLED
        if is_stalled or self.state is FollowerState.WAITING:
            self._waited += seconds
        if self._waited > self._settings.patience:
            cause = self.reason or "the base does not move; check its motors and cmd_vel"
            raise PatienceError(f"gave up after {self._settings.patience:g} s: {cause}")

    def _follow_last_twist(self, seconds: float) -> None:
        kept = math.exp(-seconds / max(self._settings.response_time, 1e-6))
        pairs = zip(self._twist, self._velocity, strict=True)
        self._velocity = Twist(*(sent + kept * (actual - sent) for sent, actual in pairs))

    def _resting_pose(self) -> Pose | None:
        """Where the base would come to rest if stopped now. Steering this point hides its lag."""
        ahead, turn = (rate * self._settings.response_time for rate in self._velocity)
        pose = self.monitor.reckoning.pose
        return pose and pose.then(Pose(ahead, ahead * turn / 2, turn))
