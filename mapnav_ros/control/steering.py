"""The controller: from a pose and a route to a twist, within the robot's limits.

On a track the curvature is fed forward, and the errors in its Frenet frame are fed back (Samson,
IEEE Transactions on Automatic Control, 1995). Gains are per metre, so the robot takes the same line
at any speed.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import STOP, Twist
from mapnav_ros.control.route import SPACING, Manoeuvre, Track, Turn
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerSettings

# An offset decays, critically damped, over the longer of these.
SETTLING_DISTANCE, SETTLING_TIME = 0.4, 0.8  # m, s
STEEPEST_APPROACH = 0.3  # rad towards the line: at more, the camera may not know the view
MISALIGNED = 0.7  # rad off the track's heading, at which it stops and turns on the spot
ALIGNED = 0.02  # rad
TURN_GAIN = 3.0  # 1/s, near the end of a turn on the spot
CREEP_SPEED, CREEP_TURN_RATE = 0.05, 0.1  # m/s, rad/s: slower, many bases do not move at all
PLANNED_SHARE = 0.6  # of each limit; the rest is kept for corrections
WINDOW = round(0.5 / SPACING)  # poses either way, among which the robot is looked for


class Offset(NamedTuple):
    """A pose in the Frenet frame of a track."""

    row: int  # of the track's nearest pose
    along: float  # m
    left: float  # m, as seen in the direction of travel
    heading: float  # rad
    distance: float  # m from that pose


class Controller:
    """Drives one route's manoeuvres in turn."""

    def __init__(self, route: list[Manoeuvre], settings: FollowerSettings) -> None:
        self._settings = settings
        self._route = deque(route)
        self._speeds = {m: speed_profile(m, settings) for m in route if isinstance(m, Track)}
        self._row = 0  # on the current track, or on the one that a turn interrupts
        self._turn_left: float | None = None  # rad, once a turn has begun
        self.mileage = 0.0  # m along the plan

    @property
    def finished(self) -> bool:
        """Whether every manoeuvre has been driven."""
        return not self._route

    @property
    def is_turning(self) -> bool:
        """Whether a turn on the spot has begun and not ended."""
        return self._turn_left is not None

    def deviation(self, pose: Pose) -> float:
        """Return the metres from the track that is being driven, or zero in a turn."""
        if self._route and isinstance(track := self._route[0], Track):
            return locate(track, pose, self._row).distance
        return 0.0

    def steer(self, pose: Pose, last: Twist, speed_limit: float, seconds: float) -> Twist:
        """Return the twist that follows `last` after `seconds`."""
        wanted = None
        while wanted is None and self._route:
            if isinstance(manoeuvre := self._route[0], Turn):
                wanted = self._turn(manoeuvre, pose, last)
            else:
                wanted = self._track(manoeuvre, pose, last, speed_limit, seconds)
        wanted = wanted or STOP
        return Twist(
            _towards(last.speed, wanted.speed, self._settings.max_acceleration * seconds),
            _towards(
                last.turn_rate, wanted.turn_rate, self._settings.max_turn_acceleration * seconds
            ),
        )

    def sweep(self, pose: Pose, speed: float) -> Floats:
        """Return the points (k, 2) that the base would pass before it could stop.

        That is from the speed that it wants, not the one that it has, or it would edge forward.
        """
        points = [pose[:2]]
        if self._route and isinstance(track := self._route[0], Track):
            offset, limits = locate(track, pose, self._row), self._settings
            speed = max(abs(speed), self._speeds[track][offset.row])
            reach = speed * limits.response_time + speed**2 / (2 * limits.max_acceleration)
            reach = min(reach + limits.obstacle_margin, track.along[-1] - offset.along)
            for _ in range(math.ceil(reach / SPACING)):
                turn = SPACING * steering_curvature(track, offset, speed)
                pose = pose.then(Pose(track.gear * SPACING, 0.0, turn))
                offset = locate(track, pose, offset.row)
                points.append(pose[:2])
        elif speed:  # still braking for a turn
            reach = speed * abs(speed) / (2 * self._settings.max_acceleration)
            points.append(pose.then(Pose(reach, 0.0))[:2])
        return np.array(points)

    def _turn(self, turn: Turn, pose: Pose, last: Twist) -> Twist | None:
        """Return the wanted twist, or None once the turn is over."""
        if last.speed:
            return STOP
        before = turn.sweep if self._turn_left is None else self._turn_left
        left = before + math.remainder(turn.heading - pose.yaw - before, math.tau)
        overshot = self.is_turning and left * before < 0 and abs(left) < MISALIGNED / 4
        self.mileage = turn.mileage
        if abs(left) < ALIGNED or overshot:
            self._turn_left = None
            self._route.popleft()
            return None
        self._turn_left, limits = left, self._settings
        braking = math.sqrt(2 * PLANNED_SHARE * limits.max_turn_acceleration * abs(left))
        rate = max(min(TURN_GAIN * abs(left), braking), CREEP_TURN_RATE)
        return Twist(0.0, math.copysign(min(rate, limits.max_turn_rate), left))

    def _track(
        self, track: Track, pose: Pose, last: Twist, speed_limit: float, seconds: float
    ) -> Twist | None:
        """Return the wanted twist, or None once another manoeuvre is due."""
        offset, limits = locate(track, pose, self._row), self._settings
        self._row = offset.row
        self.mileage = float(np.interp(offset.along, track.along, track.mileages))
        if offset.along >= track.along[-1]:
            self._route.popleft()
            self._row = 0
            return None
        if abs(offset.heading) > MISALIGNED:
            self._route.appendleft(Turn(track.poses[offset.row, 2], 0.0, self.mileage))
            return None

        curvature = steering_curvature(track, offset, abs(last.speed))
        planned = math.sqrt(np.interp(offset.along, track.along, self._speeds[track] ** 2))
        speed = min(max(min(planned, speed_limit), CREEP_SPEED), _top_speed(track, limits))
        speed = min(speed, limits.max_turn_rate / max(abs(curvature), 1e-9))
        # The turn rate goes with the speed that can be reached, so that the curve stays the same.
        speed = _towards(last.speed, track.gear * speed, limits.max_acceleration * seconds)
        return Twist(speed, _towards(0.0, abs(speed) * curvature, limits.max_turn_rate))


def locate(track: Track, pose: Pose, near: int) -> Offset:
    """Project a pose on the track around a row, so that a track may cross itself."""
    first = max(near - WINDOW, 0)
    gaps = track.poses[first : near + WINDOW + 1, :2] - pose[:2]
    row = first + int(np.einsum("ij,ij->i", gaps, gaps).argmin())
    ahead, left, heading = Pose(*track.poses[row].tolist()).step_to(pose)
    heading -= track.curvatures[row] * min(max(track.gear * ahead, -SPACING), SPACING)
    along = track.along[row] + track.gear * ahead
    return Offset(row, along, track.gear * left, heading, math.hypot(ahead, left))


def steering_curvature(track: Track, offset: Offset, speed: float) -> float:
    """Return the radians to turn for each metre driven."""
    settling = max(SETTLING_DISTANCE, SETTLING_TIME * speed)
    approach = STEEPEST_APPROACH * math.tanh(offset.left / (2 * settling * STEEPEST_APPROACH))
    bend = track.curvatures[offset.row]
    # Beside a bend, the parallel curve is tighter on the inside; at its centre there is none.
    feedforward = bend * math.cos(offset.heading) / max(1 - bend * offset.left, 0.5)
    return float(feedforward - 2 / settling * (offset.heading + approach))


def speed_profile(track: Track, limits: FollowerSettings) -> Floats:
    """Return the speed (n,) at each pose: slow in bends, and braking for them and for the end."""
    bend = np.maximum(np.abs(track.curvatures), 1e-9)
    tightening = np.maximum(np.abs(np.gradient(track.curvatures, track.along)), 1e-9)
    squares = np.minimum.reduce(
        [
            np.full(len(bend), _top_speed(track, limits) ** 2),
            (PLANNED_SHARE * limits.max_turn_rate / bend) ** 2,
            PLANNED_SHARE * limits.max_acceleration / bend,
            PLANNED_SHARE * limits.max_turn_acceleration / tightening,
        ]
    )
    squares[-1] = 0.0
    braking = 2 * PLANNED_SHARE * limits.max_acceleration * track.along
    return np.sqrt(np.maximum(np.minimum.accumulate((squares + braking)[::-1])[::-1] - braking, 0))


def _top_speed(track: Track, limits: FollowerSettings) -> float:
    return limits.max_speed if track.gear > 0 else min(limits.max_speed, limits.max_reverse_speed)


def _towards(value: float, target: float, most: float) -> float:
    return target if abs(target - value) <= most else value + math.copysign(most, target - value)
