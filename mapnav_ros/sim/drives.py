"""The drives of the demo and the tests: teach by day, repeat at dusk."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.io.source import Source, fingerprint
from mapnav_ros.pose import Pose
from mapnav_ros.sim.kinematics import Wheels, follow, track
from mapnav_ros.sim.street_plan import LOOKALIKES
from mapnav_ros.sim.world import CAMERA, LENS, World

RATE = 5.0  # frames a second
SPEED = 2.2  # m/s
TEACH_START, REPEAT_START = 1000.0, 2000.0  # s; a stamp of zero would mean "not set" in ROS

# Round the town, along the first street again, then up the middle street and left at its top.
TEACH = ((2, 0), (35, 0), (35, 15), (0, 15), (0, 0), (15, 0), (15, 15), (7, 15))
# Straight over one junction, and left at the next.
REPEAT = ((35, 3), (35, 15), (0, 15), (0, 0), (15, 0), (15, 15), (10, 15))
# The streets at y = 10 and y = 30 look the same, and both are driven eastwards.
SERPENTINE = ((0, 0), (0, 10), (40, 10), (40, 20), (0, 20), (0, 30), (40, 30), (40, 42))


@dataclass(frozen=True, eq=False)
class SimulatedDrive:
    """One drive of n frames through a world."""

    world: World
    light: str
    stamps: Floats  # (n,) s
    truth: Floats  # (n, 3) x, y, yaw
    odometry: Floats  # (n, 3)
    camera: Camera = CAMERA

    def __len__(self) -> int:
        return len(self.stamps)

    def frames(self, size: tuple[int, int] | None = None) -> Iterator[Frame]:
        """Yield the frames, posed by odometry. An image is rendered, at `size`, when it is read."""
        camera = self.camera
        if size:
            camera = replace(camera, intrinsics=(camera.intrinsics or LENS).resized(*size))
        for stamp, truth, odometry in zip(
            self.stamps.tolist(), self.truth.tolist(), self.odometry.tolist(), strict=True
        ):
            view = partial(self.world.render, Pose(*truth), self.light, camera)
            yield Frame(round(stamp * 1e9), Pose(*odometry), view)

    def source(self) -> Source:
        """Return it as a recording would be read, to make a map of."""
        view = self.world.render(Pose(*self.truth[0]), self.light, self.camera)
        content = [zlib.crc32(part.tobytes()) for part in (view, self.truth, self.odometry)]
        mark = fingerprint([], content, self.camera)
        return Source(
            Path("town"), len(self), self.frames, mark, from_odometry=True, camera=self.camera
        )


def teach_run(rate: float = RATE) -> SimulatedDrive:
    """Drive a loop and its cross street by day. Odometry starts at the true pose, and drifts."""
    return _teach(World(), TEACH, rate)


def repeat_run(rate: float = RATE) -> SimulatedDrive:
    """Drive part of the taught route at dusk, off its line and at uneven speed."""
    return _repeat(World(), REPEAT, rate)


def lookalike_runs(rate: float = RATE) -> tuple[SimulatedDrive, SimulatedDrive]:
    """Return a teach run and a repeat through two streets that look the same for 40 m.

    The teach run revisits nothing. The repeat starts inside the first of the two, where no
    camera can tell which it is, and later drives the whole of the second.
    """
    world = World(streets=LOOKALIKES)
    return _teach(world, SERPENTINE, rate), _repeat(world, ((8, 10), *SERPENTINE[2:]), rate)


def _teach(world: World, waypoints: tuple[tuple[int, int], ...], rate: float) -> SimulatedDrive:
    truth = follow(track(waypoints, weave=0.08), SPEED, rate)
    odometry = Wheels().measure(truth, Pose(*truth[0]))
    return SimulatedDrive(world, "day", TEACH_START + np.arange(len(truth)) / rate, truth, odometry)


def _repeat(world: World, waypoints: tuple[tuple[int, int], ...], rate: float) -> SimulatedDrive:
    truth = follow(track(waypoints, left=-0.3, weave=0.2), SPEED, rate, surge=0.5)
    odometry = Wheels(scale=0.98, yaw_bias=-1e-3).measure(truth, Pose(0.0, 0.0), seed=1)
    return SimulatedDrive(
        world, "dusk", REPEAT_START + np.arange(len(truth)) / rate, truth, odometry
    )
