"""The mapper's intake: frames that add something, and show something, go into the journal."""

import math
from collections.abc import Awaitable
from dataclasses import replace

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError
from mapnav_ros.features.images import cropped, is_blank
from mapnav_ros.io.journal.records import Notes
from mapnav_ros.io.journal.writer import GB, Journal, JournalError
from mapnav_ros.io.sync.keyframes import KeyframeSelector
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.sensors import Sensors
from mapnav_ros.settings.features import FeatureSettings
from mapnav_ros.settings.sources import JournalSettings, KeepSettings

POSE_KINDS = (Odometry, PoseStamped, PoseWithCovarianceStamped)
MAX_BACKLOG = 200  # frames in memory, waiting for the disk
CLOSING_SECONDS = 2.0


class Recorder:
    """Decodes and writes on a thread of its own."""

    def __init__(self, node: BaseNode, journal: Journal) -> None:
        self._node, self._journal = node, journal
        self._selector = KeyframeSelector(node.settings.declare(KeepSettings))
        node.settings.declare(JournalSettings, changeable=True)
        self._worker = node.worker()
        self._written = RateMonitor()
        self._backlog = 0
        self._jump_unqueued = False  # a jump before a dropped frame passes to the next one
        self._jump_unwritten = False  # the same, on the worker's side
        self._disk_fault = ""
        self._delay = math.nan
        self.sensors = Sensors(node, self._on_frame, need_pose=True, pose_kinds=POSE_KINDS)
        # Once the robot has moved, the whole journal keeps one offset, for the build to correct.
        before = journal.count
        self.sensors.clock.may_correct = lambda: journal.count + self._backlog <= before + 1

    async def drain(self) -> None:
        """Wait until the frames kept so far are in the journal."""
        await self._worker.run(lambda: None)

    def close(self) -> None:
        """Write what is still in memory."""
        self._worker.finish(CLOSING_SECONDS)

    def report(self, health: Health) -> None:
        """Say how the journal is doing."""
        health.values |= {
            "journal": self._journal.path,
            "journal size (GB)": self._journal.size / GB,
            "frames kept": self._journal.count,
            "kept rate (Hz)": self._written.rate,
            "delay (s)": self._delay,
            "age of last kept frame (s)": self._written.age,
        }
        if self._disk_fault:
            health.fail(f"frames are being lost: {self._disk_fault}")
        elif warning := self._journal.warning():
            health.complain("room", warning)
        self.sensors.report(health)

    def why_empty(self) -> str:
        """Give the likely reason that no frame has been kept."""
        self.report(health := Health())
        return "; ".join(health.problems) or "drive with images and odometry being published"

    def _on_frame(self, frame: Frame) -> None:
        if not self._selector.keeps(frame):
            return
        frame = replace(frame, jumped=frame.jumped or self._jump_unqueued)
        self._jump_unqueued = False
        if self._backlog >= MAX_BACKLOG:
            self._jump_unqueued = frame.jumped
            self.sensors.drop("behind", "the disk cannot keep up; raise keep_distance")
            return
        self._backlog += 1
        sensors, settings = self.sensors, self._node.settings
        self._journal.limit = round(settings[JournalSettings].journal_limit * GB)
        rig, camera = sensors.rig, sensors.camera
        notes = Notes(rig.setup, camera.intrinsics, camera.field_of_view, rig.rectified)
        crop, from_odometry = settings[FeatureSettings].crop, sensors.synchronizer.from_odometry
        writing = self._worker.run(self._write, frame, crop, from_odometry, notes)
        self._node.spawn(self._account_for, frame, writing)

    async def _account_for(self, frame: Frame, writing: Awaitable[None]) -> None:
        try:
            await writing
        except FrameError as error:
            self.sensors.drop(error.cause, str(error))
        except JournalError as error:
            self._disk_fault = str(error)
            self.sensors.drop("disk", str(error))
        else:
            self._disk_fault, self._delay = "", self.sensors.delay_of(frame)
            self._written.beat()
            self.sensors.note_usable()
        self._backlog -= 1

    def _write(self, frame: Frame, crop: tuple[float, ...], odometry: bool, notes: Notes) -> None:
        assert frame.read_image is not None
        self._jump_unwritten |= frame.jumped
        image = frame.read_image()
        if is_blank(cropped(image, crop)):
            raise FrameError(
                "blank", "the image is black or blank; check the lens and the exposure"
            )
        self._journal.from_odometry, self._journal.notes = odometry, notes
        self._journal.append(replace(frame, jumped=self._jump_unwritten), image)
        self._jump_unwritten = False
