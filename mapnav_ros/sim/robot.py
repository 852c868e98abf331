"""A differential-drive robot in the town, with lag, slip, wheel errors and a late camera."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.pose import Pose
from mapnav_ros.sim.drives import REPEAT_START, SPEED, TEACH, SimulatedDrive
from mapnav_ros.sim.kinematics import Wheels, track
from mapnav_ros.sim.world import LENS, MOUNT, World

SECOND = 10**9
REMEMBERED = 100_000  # exposures, so that a robot left running does not fill the memory
LOOKAHEAD = 1.2  # m, of the driver who teaches
DARK_LEVEL = 16  # of the image of a covered camera


@dataclass(frozen=True)
class Hardware:
    """What is imperfect about a robot."""

    lag: float = 0.15  # s: the time constant with which the wheels follow a command
    command_timeout: float = 0.5  # s without a command, after which the base stops
    # The town's route turns left, where this drift adds to the error in turns.
    wheels: Wheels = Wheels(scale=0.97, yaw_bias=0.01, yaw_noise=3e-3, turn_scale=1.04)
    camera: Camera = Camera(LENS, MOUNT._replace(x=0.25))
    frame_rate: float = 5.0  # Hz
    camera_delay: float = 0.1  # s from an image's stamp to its delivery
    pixel_noise: float = 2.0  # standard deviation, in grey levels

    @property
    def mount(self) -> str:
        """The camera's mount as the nodes' setting takes it, for where there is no TF."""
        return " ".join(f"{value:g}" for value in self.camera.mount or MOUNT)


class CameraState(Enum):
    """What the camera delivers."""

    WORKING = "working"
    COVERED = "covered"  # dark noise
    FROZEN = "frozen"  # its last image, under new stamps
    UNPLUGGED = "unplugged"  # nothing


class Robot:
    """Runs on its own clock. To push or carry it, unknown to the wheels, set `truth`."""

    def __init__(
        self,
        world: World,
        pose: Pose,
        light: str = "dusk",
        hardware: Hardware = Hardware(),
        seed: int = 0,
        nanoseconds: int = round(REPEAT_START * SECOND),
    ) -> None:
        self.world, self.light, self.hardware = world, light, hardware
        self.nanoseconds = nanoseconds
        self.truth, self.odometry = pose, Pose(0.0, 0.0)
        self.speed = self.turn_rate = 0.0  # as the wheels measure them
        self.driven = 0.0  # m
        self.camera_state = CameraState.WORKING
        self._command, self._commanded_at = (0.0, 0.0), self.time
        self._random = np.random.default_rng(seed)
        self._next_exposure = nanoseconds
        self._under_way: deque[Frame] = deque()
        self._view: Callable[[], Image] | None = None
        self._exposures: deque[tuple[float, Pose, Pose]] = deque(maxlen=REMEMBERED)

    @property
    def time(self) -> float:
        """Its clock in seconds."""
        return self.nanoseconds / SECOND

    def command(self, speed: float, turn_rate: float) -> None:
        """Take a velocity command, in m/s and rad/s."""
        self._command, self._commanded_at = (speed, turn_rate), self.time

    def halt(self) -> None:
        """Stop dead, as when it is picked up, and lose the images under way."""
        self._command, self.speed, self.turn_rate = (0.0, 0.0), 0.0, 0.0
        self._under_way.clear()

    def advance(self, seconds: float) -> list[Frame]:
        """Let a short time pass, and return the frames that the camera delivers in it."""
        self._move(seconds)
        self.nanoseconds += round(seconds * SECOND)
        if self.nanoseconds >= self._next_exposure:
            period = round(SECOND / self.hardware.frame_rate)
            self._next_exposure += period * (1 + (self.nanoseconds - self._next_exposure) // period)
            self._expose()
        taken_by = self.nanoseconds - round(self.hardware.camera_delay * SECOND)
        due = sum(frame.nanoseconds <= taken_by for frame in self._under_way)
        return [self._under_way.popleft() for _ in range(due)]

    def recording(self) -> SimulatedDrive:
        """Return the drive so far, with a frame for each exposure."""
        stamps, truth, odometry = map(np.array, zip(*self._exposures, strict=True))
        return SimulatedDrive(self.world, self.light, stamps, truth, odometry, self.hardware.camera)

    def _move(self, seconds: float) -> None:
        fresh = self.time - self._commanded_at <= self.hardware.command_timeout
        speed, turn_rate = self._command if fresh else (0.0, 0.0)
        share = 1 - math.exp(-seconds / self.hardware.lag) if self.hardware.lag else 1.0
        self.speed += share * (speed - self.speed)
        self.turn_rate += share * (turn_rate - self.turn_rate)
        ahead, turn = self.speed * seconds, self.turn_rate * seconds
        step = self.hardware.wheels.true_step(ahead, turn, self._random)
        self.odometry = self.odometry.then(_arc(Pose(ahead, 0.0, turn)))
        self.truth = self.truth.then(_arc(step))
        self.driven += abs(ahead) / self.hardware.wheels.scale

    def _expose(self) -> None:
        self._exposures.append((self.time, self.truth, self.odometry))
        if self.camera_state is CameraState.UNPLUGGED:
            return
        if self.camera_state is not CameraState.FROZEN or self._view is None:
            covered = self.camera_state is CameraState.COVERED
            seed = int(self._random.integers(2**31))
            self._view = partial(self._image, self.truth, self.light, covered, seed)
        self._under_way.append(Frame(self.nanoseconds, self.odometry, self._view))

    def _image(self, pose: Pose, light: str, covered: bool, seed: int) -> Image:
        view = self.world.render(pose, light, self.hardware.camera)
        noise = np.random.default_rng(seed).standard_normal((*view.shape[:2], 1), np.float32)
        signal = np.full_like(view, DARK_LEVEL) if covered else view
        return (signal + (self.hardware.pixel_noise * noise + 0.5)).clip(0, 255).astype(np.uint8)


class Teacher:
    """Stands in for whoever drives a teach run: pure pursuit of a track, on the true pose."""

    def __init__(self, robot: Robot, track: Floats, speed: float) -> None:
        self._robot, self._speed = robot, speed
        self._ahead = deque(Pose(*pose) for pose in track.tolist())

    @property
    def finished(self) -> bool:
        """Whether the track's end is reached."""
        return not self._ahead

    def steer(self) -> None:
        """Give the robot its next command."""
        here = self._robot.truth
        while self._ahead and here.distance_to(self._ahead[0]) < LOOKAHEAD:
            self._ahead.popleft()
        if self._ahead:
            x, y, _ = here.step_to(self._ahead[0])
            self._robot.command(self._speed, 2 * self._speed * y / (x * x + y * y))
        else:
            self._robot.command(0.0, 0.0)


def teaching_robot() -> tuple[Robot, Teacher]:
    """Return a robot at the start of the town's route by day, and who drives it.

    Its odometry starts at the true pose, so that the map has nearly the town's coordinates.
    """
    line = track(TEACH)
    robot = Robot(World(), Pose(*line[0].tolist()), "day", Hardware(wheels=Wheels()))
    robot.odometry = robot.truth
    return robot, Teacher(robot, line, SPEED)


def repeating_robot() -> Robot:
    """Return a robot at dusk, a little way along that route, and beside it."""
    return Robot(World(), Pose(*TEACH[0]).then(Pose(2.0, 0.2, 0.1)))


def _arc(step: Pose) -> Pose:
    """Return where a short step ends if the turn is spread evenly along it."""
    cos, sin = math.cos(step.yaw / 2), math.sin(step.yaw / 2)
    return Pose(cos * step.x - sin * step.y, sin * step.x + cos * step.y, step.yaw)
