"""The motion since the last keyframe, from the clock and from odometry where it is sound."""

import math
from dataclasses import dataclass

from mapnav_ros.pose import Pose

# Lengths are in landmark spacings.
AT_REST = (0.0125, 0.02)  # spacings and rad within which odometry is only noise
GYRO_DRIFT = 0.005  # rad/s: a slower turn on the spot is the gyro's bias, not the robot's doing
SWEEP = 0.5  # rad over which any working camera sees a change, as it does over the sight range
LONGEST_STEP = 100.0  # spacings: the filter does not follow odometry farther between two frames
STAMP_SLACK = 8.0  # spacings by which a step may exceed the top speed: stamps can be wrong
REPEAT_REACH = 1.25  # spacings that the robot can go while its frames pass for repeats
LEAST_REACH = 0.75  # spacings, whatever the stamps say, since a folder of images has none
BLACKOUT = 5.0  # a gap between frames this many times the one before it, and over a second


@dataclass(frozen=True)
class Motion:
    """What is known of the way from the last keyframe to this frame."""

    step: Pose | None  # as odometry measured it; none if there is none, or it broke
    reach: float  # m that the robot can have gone at most
    seconds: float
    parked: bool = False  # odometry says that it has not moved, though it may not be believed
    far: bool = False  # odometry says that it has moved so far that the view must have changed
    slipping: bool = False  # odometry said so of an earlier frame, whose view had not changed
    consecutive: bool = True  # the frame before this one was the keyframe
    blackout: bool = False  # frames were missing for a while
    blind: bool = False  # so long without camera or odometry that it could be anywhere
    rewound: bool = False  # the clock ran backwards, as when a bag loops

    @property
    def resting(self) -> bool:
        """Whether odometry that is believed says that the robot has not moved."""
        return self.parked and self.step is not None

    @property
    def suspect(self) -> bool:
        """Whether a new view may well mean that the robot was carried."""
        return self.parked or self.blackout


class Odometer:
    """Follows the clock and odometry from one keyframe to the next."""

    def __init__(self, spacing: float, sight: float, top_speed: float) -> None:
        self._spacing, self._top_speed = spacing, top_speed
        self._far_enough = (sight / spacing, SWEEP)
        self._stamp = self._keyframe_stamp = math.nan
        self._gap = math.inf  # s between the last two frames
        self._odometry: Pose | None = None
        self._origin: Pose | None = None  # the last keyframe, in odometry's frame
        self._stuck_at: Pose | None = None  # where odometry stood while the view changed
        self._standing: tuple[float, Pose] | None = None  # since when it has stood, and where
        self._far = False

    def follow(self, stamp: float, odometry: Pose | None, jumped: bool = False) -> Motion:
        """Take a frame's stamp and odometry. `jumped` says that either broke before it."""
        rewound, gap_before = stamp < self._stamp, self._gap
        if stamp > self._stamp:
            self._gap = stamp - self._stamp
        if not stamp >= self._keyframe_stamp:
            self._keyframe_stamp = stamp
        if jumped or rewound:
            self._origin = self._standing = None
        if odometry is not None and not all(map(math.isfinite, odometry)):
            odometry = None
        stuck = bool(odometry and self._stuck_at and self._still(self._stuck_at.step_to(odometry)))
        self._stamp, self._odometry = stamp, odometry
        self._cancel_gyro_drift()

        elapsed, step = stamp - self._keyframe_stamp, None if stuck else self._step()
        reach = self._top_speed * self._gap + REPEAT_REACH * self._spacing
        slipping, self._far = self._far, step is not None and self._exceeds(step, *self._far_enough)
        reach = max(min(self._top_speed * elapsed, reach), LEAST_REACH * self._spacing)
        blackout = self._gap > max(BLACKOUT * gap_before, 1.0)
        return Motion(
            step,
            reach=max(reach, math.hypot(step.x, step.y)) if step else reach,
            seconds=elapsed,
            parked=stuck or (step is not None and self._still(step)),
            far=self._far,
            slipping=slipping,
            consecutive=elapsed <= self._gap,
            blackout=blackout,
            blind=rewound or (blackout and step is None and reach > STAMP_SLACK * self._spacing),
            rewound=rewound,
        )

    def restart(self, motion: Motion) -> None:
        """Measure from the last frame on, which became a keyframe after this `motion`."""
        # Wheels that stand while the view changes may be stuck: go by the camera until they turn.
        self._stuck_at = self._odometry if motion.parked else None
        self._keyframe_stamp, self._origin, self._far = self._stamp, self._odometry, False

    def _step(self) -> Pose | None:
        if self._odometry is None or self._origin is None:
            return None
        step = self._origin.step_to(self._odometry)
        possible = self._top_speed * (self._stamp - self._keyframe_stamp) / self._spacing
        spacings = math.hypot(step.x, step.y) / self._spacing
        return step if spacings <= min(possible + STAMP_SLACK, LONGEST_STEP) else None

    def _cancel_gyro_drift(self) -> None:
        """Take a slow turn on the spot out of the step: a zero-velocity update."""
        now = self._odometry
        if now is None or self._standing is None:
            self._standing = now and (self._stamp, now)
            return
        since, then = self._standing
        step, drift = then.step_to(now), GYRO_DRIFT * (self._stamp - since)
        if self._exceeds(step, AT_REST[0], max(AT_REST[1], drift)):
            self._standing = self._stamp, now
        elif drift >= AT_REST[1]:
            self._standing, turned = (self._stamp, now), now._replace(yaw=then.yaw)
            self._origin = self._origin and now.then(turned.step_to(self._origin))
            self._stuck_at = self._stuck_at and now.then(turned.step_to(self._stuck_at))

    def _still(self, step: Pose) -> bool:
        return not self._exceeds(step, *AT_REST)

    def _exceeds(self, step: Pose, spacings: float, turn: float) -> bool:
        return math.hypot(step.x, step.y) >= spacings * self._spacing or abs(step.yaw) >= turn
