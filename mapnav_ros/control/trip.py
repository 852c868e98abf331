"""One task under way: its route, planned again whenever the robot is found elsewhere."""

from __future__ import annotations

import logging
import math

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import STOP, PatienceError, Twist
from mapnav_ros.control.route import build_route, straight_to
from mapnav_ros.control.steering import Controller
from mapnav_ros.control.tasks import Task
from mapnav_ros.errors import PlanningError
from mapnav_ros.landmark_map import LEVEL_GAP
from mapnav_ros.planning.repeat import FARTHEST_ASIDE
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.control import FollowerSettings

logger = logging.getLogger(__name__)

CARRIED = 0.5  # m by which the pose moves from one step to the next, beyond which it plans again
RETRY_PERIOD = 1.0  # s between attempts to plan
SIDESTEP_SHARE = 0.7  # of the distance that it may go without a measured pose


class Trip:
    """Keeps a controller on a route that begins where the robot is."""

    def __init__(self, task: Task, settings: FollowerSettings, spacing: float) -> None:
        """`spacing` is the map's: odometry carries the localizer's fix no farther."""
        self.task, self._settings = task, settings
        self._sidestep = SIDESTEP_SHARE * min(spacing, settings.max_blind_distance)
        self.taught: Floats | None = None  # (k, 3) the last plan
        self.target = task.goal  # where it will stop: the goal, or the route's point nearest to it
        self.arrived = False
        self._controller: Controller | None = None
        self._length = 0.0
        self._place: tuple[Pose, float] | None = None  # with its height, at the last step
        self._attempted = -math.inf
        self._fault = ""
        self._miss = math.inf  # m from the target, before the last sidestep

    @property
    def remaining(self) -> float:
        """Metres to go; zero before the first plan."""
        return max(self._length - (self._controller.mileage if self._controller else 0.0), 0.0)

    @property
    def is_turning(self) -> bool:
        """Whether a turn on the spot has begun and not ended."""
        return self._controller is not None and self._controller.is_turning

    def route_fault(self, now: float, pose: Pose, height: float) -> str:
        """Plan if need be, and return why there is no route, or nothing.

        Raises PlanningError if the first plan fails. A later one is tried again: the robot may
        yet be carried back.
        """
        last, self._place = self._place, (pose, height)
        if last and (last[0].distance_to(pose) > CARRIED or abs(last[1] - height) > LEVEL_GAP):
            self._controller, self._attempted = None, -math.inf
        if self._is_on_route(pose):
            return ""
        if now - self._attempted >= RETRY_PERIOD:
            self._attempted = now
            self._fault = (
                f"the robot is over {self._settings.max_deviation:g} m off {self.task.line}; "
                "bring it nearer"
            )
            try:
                self._plan(pose, height)
            except PlanningError as error:
                if self.taught is None:
                    raise
                self._fault = str(error)
        return "" if self._is_on_route(pose) else self._fault

    def sweep(self, pose: Pose, speed: float) -> Floats:
        """Return the points (k, 2) that the base would pass before it could stop."""
        assert self._controller is not None
        return self._controller.sweep(pose, speed)

    def steer(self, pose: Pose, last: Twist, speed_limit: float, seconds: float) -> Twist:
        """Return the next twist. Raises PatienceError if the goal cannot be got near enough."""
        assert self._controller is not None
        if self._controller.finished and last == STOP:
            self._finish(pose)
        twist = self._controller.steer(pose, last, speed_limit, seconds)
        self.task.advance(self._controller.mileage)
        return twist

    def _is_on_route(self, pose: Pose) -> bool:
        controller = self._controller
        return controller is not None and controller.deviation(pose) <= self._settings.max_deviation

    def _plan(self, pose: Pose, height: float) -> None:
        self._controller, self._miss = None, math.inf
        if (taught := self.task.plan(pose, height)) is None:
            return
        end, goal = Pose(*taught[-1].tolist()), self.task.goal
        self.target = goal._replace(yaw=end.yaw) if end.distance_to(goal) <= FARTHEST_ASIDE else end
        self.taught, self._length = taught, float(travelled(taught)[-1])
        logger.info("the route is %.1f m long", self._length)
        if (aside := self.target.distance_to(goal)) > FARTHEST_ASIDE:
            text = "the goal is %.1f m off the taught line, so the robot will stop at (%.1f, %.1f)"
            logger.warning(text, aside, end.x, end.y)
        self._controller = Controller(build_route(taught, self.target), self._settings)

    def _finish(self, pose: Pose) -> None:
        """A route may be too short to join the line in. Then the robot steps across to its goal.

        It faces the taught way again after each step, so that the pose is measured.
        """
        miss = pose.distance_to(self.target)
        if miss <= self._settings.goal_tolerance:
            self.arrived = True
        elif self._miss - miss < min(self._sidestep, miss) / 2:
            raise PatienceError(
                f"the robot got no nearer to the goal than {miss:.2f} m; raise goal_tolerance"
            )
        else:
            self._miss = miss
            stop = pose.towards(self.target, 1 / math.ceil(miss / self._sidestep))
            route = straight_to(pose, stop._replace(yaw=self.target.yaw), self._length)
            self._controller = Controller(route, self._settings)
