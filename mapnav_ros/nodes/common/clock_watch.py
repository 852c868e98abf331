"""Estimating the offset between the camera's clock and odometry's while the robot runs."""

from collections.abc import Callable

from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health
from mapnav_ros.pipeline.clock_check import ClockMonitor
from mapnav_ros.pipeline.findings import Finding, Severity
from mapnav_ros.settings.features import FeatureSettings
from mapnav_ros.settings.sources import CameraSettings

MAX_BACKLOG = 10  # images


class ClockWatch:
    """Tracks a few images a second on a thread of its own, and skips them if that is behind."""

    def __init__(self, node: BaseNode, camera: Callable[[], Camera]) -> None:
        self._node, self._camera = node, camera
        self._monitor, self._worker, self._backlog = ClockMonitor(), node.worker(), 0
        self.may_correct: Callable[[], bool] = lambda: True  # else it is left `outstanding`
        self.crop: tuple[float, ...] = ()  # a map's, in place of the parameters'
        self.outstanding = 0.0  # s that the frames handed on still lack
        self._given = self._offset = 0.0  # the parameter clock_offset, and what is in force
        self._latest: Finding | None = None
        self._correction: Finding | None = None

    @property
    def offset(self) -> float:
        """Seconds to add to the images' stamps. A new value of the parameter ends a correction."""
        if (given := self._node.settings[CameraSettings].clock_offset) != self._given:
            self._given = self._offset = given
            self._latest = self._correction = None
            self.outstanding = 0.0
        return self._offset

    def hear(self, frame: Frame) -> None:
        """Take a pose, or an image under its own stamp."""
        wanted = self._node.settings[CameraSettings].estimate_clock_offset
        if wanted and self._monitor.hear(frame) and self._backlog < MAX_BACKLOG:
            self._backlog += 1
            self._node.spawn(self._examine, frame)

    def report(self, health: Health) -> None:
        """Give the offset, and say where it was corrected or is in doubt."""
        health.values["clock offset (s)"] = self.offset
        if self._correction and self.outstanding:
            text = f"{self._correction.text} when the map is built; {self._correction.cure}"
            health.complain("clock offset", text)
        elif self._correction:
            health.remark(f"clock offset {self._offset:.2f}", str(self._correction))
        if self._latest and self._latest.severity is Severity.FAILURE:
            health.complain("clock in doubt", str(self._latest))

    async def _examine(self, frame: Frame) -> None:
        offset, crop = self.offset, self.crop or self._node.settings[FeatureSettings].crop
        assumed = offset + self.outstanding
        finding = await self._worker.run(
            self._monitor.examine, frame, assumed, self._camera(), crop
        )
        self._backlog -= 1
        if finding is None or offset != self.offset:
            return
        self._latest = finding
        if finding.severity is Severity.WARNING:
            self._correction, needed = finding, finding.figures["clock_offset"]
            if self.may_correct():
                self._offset = needed
            self.outstanding = round(needed - self._offset, 2)
