"""A robot's camera and odometry as its messages describe them, the same live and from a bag."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mapnav_ros.camera import Camera, Intrinsics
from mapnav_ros.errors import InputError
from mapnav_ros.io.calibration import intrinsics_of, override_camera
from mapnav_ros.io.messages.poses import PoseSample, sample_of
from mapnav_ros.io.tf.axes import is_odometry_frame, is_robot, words_of
from mapnav_ros.io.tf.convention import ROS_CONVENTION, Convention, Setup
from mapnav_ros.io.tf.inference import infer_convention
from mapnav_ros.io.tf.motion import Course, MotionLog
from mapnav_ros.io.tf.transform import Link, Transform, TransformTree
from mapnav_ros.settings.sources import CameraSettings, OdometrySettings

BASE_FRAMES = ("base_link", "base_footprint")
GLOBAL_WORDS = {"map", "world", "earth"}  # frames in which a pose is no odometry
MOVED, TURNED = 0.02, 0.02  # m and rad, beyond which a link on /tf has changed
GROWTH = 1.1  # of the motion seen, after which the convention is inferred again
MOVING_MOUNT = (
    "TF moves the camera on the base, and poses are measured as if it were fixed; hold it still "
    "while driving, or set mount"
)


class Rig:
    """Gathers frame names, TF, CameraInfo and motion. Raises InputError for a bad setting."""

    def __init__(
        self,
        camera: CameraSettings = CameraSettings(),
        odometry: OdometrySettings = OdometrySettings(),
        teaching: bool = False,
        rectified: bool = False,
    ) -> None:
        self.tree, self.motion = TransformTree(), MotionLog()
        self.info_fault = ""  # why the last CameraInfo is of no use
        self._mount_moved = False
        self.moving_links: set[str] = set()  # on /tf, between the child and the base or the camera
        self._teaching, self.rectified = teaching, rectified
        self._intrinsics: Intrinsics | None = None
        self._course = Course()
        self._setup, self._stale = Setup(), False
        self._convention, self._inferred = ROS_CONVENTION, (Setup(), 0, False)
        self._camera: tuple[object, Camera] = None, Camera()
        self.configure(camera, odometry)

    def configure(self, camera: CameraSettings, odometry: OdometrySettings) -> None:
        """Take new settings, or keep the old ones and raise InputError."""
        self._given = override_camera(Camera(), camera, self.rectified)
        self._lens_given = bool(camera.camera or camera.field_of_view)
        self._settings, self._stale = odometry, True

    def add_image(self, frame_id: str) -> None:
        """Take the frame of an image."""
        self._rename(image_frame_id=frame_id)

    def add_info(self, message: Any) -> None:
        """Take a CameraInfo."""
        try:
            self._intrinsics, self.info_fault = intrinsics_of(message, self.rectified), ""
        except InputError as error:
            self._intrinsics = None
            self.info_fault = "" if self._lens_given else str(error)

    def add_tf(self, message: Any, static: bool) -> list[PoseSample]:
        """Take a TFMessage, and return its transforms."""
        samples = [sample_of(transform) for transform in message.transforms]
        for _, transform, parent, child, _, fault in samples:
            if not fault:
                known = self.tree.links.get(child)
                self.tree.add(child, Link(parent, transform, static))
                changed = static or child in self.moving_links
                self._stale |= changed or known is None or known.parent != parent
        return samples

    def add_pose(self, sample: PoseSample) -> PoseSample:
        """Take a pose, and return it as `convention` is to read it."""
        if sample.fault:
            return sample
        names = sample.frame_id, sample.child_frame_id
        if names != (self._setup.frame_id, self._setup.child_frame_id):
            self._rename(frame_id=names[0], child_frame_id=names[1])
            self.motion, self._inferred = MotionLog(), (Setup(), 0, False)
        self.motion.add(sample.transform)
        setup, count, oriented = self._inferred
        grown = len(self.motion) > GROWTH * count or (self.motion.full and count < len(self.motion))
        if grown or (setup, oriented) != (self.setup, self.motion.oriented):
            new = self._infer()
            if new.agrees_with(old := self._convention):  # so that no pose shifts for nothing
                self._convention = replace(new, world=old.world, base=old.base)
            else:
                self._convention = new
        yaw = self._course.update(*self._convention.position(sample.transform))
        if self._convention.has_heading:
            return sample
        return sample._replace(transform=sample.transform.facing(yaw))

    def settle(self) -> Convention:
        """Return the convention that all the motion so far gives."""
        self._convention = self._infer() if len(self.motion) else ROS_CONVENTION
        return self._convention

    def odometry_among(self, samples: list[PoseSample]) -> list[PoseSample]:
        """Return those transforms of /tf that are this robot's odometry."""
        child = self.odometry_child()
        return [as_odometry(sample) for sample in samples if sample.child_frame_id == child]

    def odometry_child(self) -> str | None:
        """Return the frame whose link on /tf is this robot's odometry, if there is one."""
        tree, settings = self.tree, self._settings
        starts = [self._setup.image_frame_id, settings.base_frame_id]
        if settings.base_frame_id == BASE_FRAMES[0]:  # not set, so the only robot is this one
            moving = [child for child, link in tree.links.items() if not link.static]
            robots = [child for child in moving if self._is_odom(tree.links[child].parent)]
            starts += robots if len(robots) == 1 else []
        for start in starts:
            links = {child: tree.links[child] for child in tree.chain(start)[:-1]}
            moving = [child for child, link in links.items() if not link.static]
            if named := [child for child in moving if self._is_odom(links[child].parent)]:
                return named[0]
            if moving and not settings.odom_frame_id:
                parent = links[moving[-1]].parent
                joint = any(map(is_robot, tree.chain(parent)))
                # A pose in the map may be the truth, or the localizer's own answer.
                if not joint and (self._teaching or not words_of(parent) & GLOBAL_WORDS):
                    return moving[-1]
        return None

    @property
    def convention(self) -> Convention:
        """How the last pose was read."""
        return self._convention

    @property
    def mount_moves(self) -> bool:
        """Whether TF has moved the camera on the base, as a pan-tilt head does."""
        return self.setup.mount is None and self._mount_moved

    @property
    def setup(self) -> Setup:
        """What is known of the frames, apart from the motion."""
        if self._stale:
            self._setup, self._stale = self._resolve(), False
        return self._setup

    @property
    def camera(self) -> Camera:
        """The calibration and the mount, as far as they are known by now."""
        facts = self.setup, self._convention, self._intrinsics, self._given
        if facts != self._camera[0]:
            lens = self._given if self._lens_given else Camera(self._intrinsics)
            self._camera = facts, replace(lens, mount=self._convention.mount(self.setup))
        return self._camera[1]

    def _is_odom(self, frame: str) -> bool:
        wanted = self._settings.odom_frame_id.lstrip("/")
        return frame == wanted if wanted else is_odometry_frame(frame)

    def _rename(self, **names: Any) -> None:
        if (renamed := self._setup._replace(**names)) != self._setup:
            self._setup, self._stale = renamed._replace(base=None, image=None), True

    def _infer(self) -> Convention:
        self._inferred = self.setup, len(self.motion), self.motion.oriented
        return infer_convention(self.motion, self.setup)

    def _resolve(self) -> Setup:
        old, tree = self._setup, self.tree
        base_frame = self._base_frame()
        child = old.child_frame_id or base_frame  # a plain pose is that of the base
        ends = [base_frame if base_frame != child else "", old.image_frame_id]
        paths = [tree.between(child, end, old.frame_id) or [] for end in ends]
        self.moving_links = {name for path in paths for name in path if not tree.links[name].static}
        base, image = (tree.lookup(child, end, old.frame_id) for end in ends)
        base, image = _unless_near(base, old.base), _unless_near(image, old.image)
        self._mount_moved |= bool(self.moving_links and old.image and image != old.image)
        return old._replace(
            base_frame_id=base_frame,
            base=base,
            image=image,
            mount=self._given.mount,
            odom_axes=self._settings.odom_axes,
        )

    def _base_frame(self) -> str:
        """Return the frame whose pose is wanted: the child itself, unless that is a sensor's."""
        setup, wanted = self._setup, self._settings.base_frame_id.lstrip("/")
        child = setup.child_frame_id
        if wanted == BASE_FRAMES[0] and is_robot(child) and "base" in words_of(child):
            return child
        near = child or setup.image_frame_id
        prefix = near[: near.rfind("/") + 1]
        for name in (wanted, *(prefix + name for name in BASE_FRAMES), *BASE_FRAMES):
            if self.tree.between(near, name, setup.frame_id) is not None:
                return name
        return child


def as_odometry(sample: PoseSample) -> PoseSample:
    """Mark a transform as odometry, unless it is a pose in a frame that does not drift."""
    return sample._replace(from_odometry=not words_of(sample.frame_id) & GLOBAL_WORDS)


def _unless_near(new: Transform | None, old: Transform | None) -> Transform | None:
    near = new and old and new.distance_to(old) < MOVED and new.angle_to(old) < TURNED
    return old if near else new
