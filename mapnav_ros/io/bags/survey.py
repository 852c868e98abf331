"""A first look through a bag: its calibration, its TF, and how its odometry is to be read."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.messages import CAMERA_INFO, ODOMETRY, POSE_TYPES, TF
from mapnav_ros.io.bags.reader import Bag
from mapnav_ros.io.bags.topics import Topic, lacking
from mapnav_ros.io.calibration import describe_camera, info_topic, is_rectified
from mapnav_ros.io.messages.poses import PoseSample, frame_of, nanoseconds_of, sample_of
from mapnav_ros.io.source import describe_stream
from mapnav_ros.io.tf.inference import accept_convention, drive_courses
from mapnav_ros.io.tf.rig import MOVING_MOUNT, Rig, as_odometry
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.settings.sources import CameraSettings, SourceSettings

logger = logging.getLogger(__name__)

FIRST_MESSAGES = 20  # of a topic, which give its rate or its calibration
FIRST_TRANSFORMS = 5000  # messages on /tf, within which every link has appeared


class BagSurvey:
    """Chooses the poses, and fills a rig from the bag. Raises InputError."""

    def __init__(
        self,
        bag: Bag,
        images: Topic,
        settings: SourceSettings,
        camera: CameraSettings,
        teaching: bool,
        odometry: bool,
    ) -> None:
        self._bag, self._tf_child = bag, ""
        self._courses: list[float] = []  # of each sound pose, if they have no heading
        self.rig = Rig(camera, settings, teaching, is_rectified(images.name))
        self.first = PoseSample(0, Transform(), from_odometry=False)
        self.assumptions = {"images": self._read_images(images), "odometry": "none"}
        lens_origin = self._read_calibration(info_topic(images.name))
        for message in bag.read(self._topics_named("tf_static")):
            self.rig.add_tf(message, static=True)
        for message in islice(bag.read(self._topics_named("tf")), FIRST_TRANSFORMS):
            self.rig.add_tf(message, static=False)
        self.poses = (
            self._choose_poses(settings.odom_topic, teaching) if teaching or odometry else None
        )
        if self.poses is not None:
            self._read_motion(self.poses, teaching)
        if self.rig.moving_links:
            self._watch_mount()
        mount_origin = f"TF, which places {self.rig.setup.image_frame_id}"
        self.assumptions |= describe_camera(self.rig.camera, camera, lens_origin, mount_origin)

    def pose_reader(self) -> Callable[[Any], Iterator[PoseSample]]:
        """Return what gives the poses in each message of `poses`, for one pass through the bag."""
        courses = iter(self._courses)

        def read(message: Any) -> Iterator[PoseSample]:
            for sample in self._samples_in(message):
                course = None if sample.fault else next(courses, None)
                turned = sample.transform if course is None else sample.transform.facing(course)
                yield sample._replace(transform=turned)

        return read

    def _topics_named(self, name: str) -> list[Topic]:
        """Return the TF topics of this name: the robot's own, if its namespace has one."""
        topics = [topic for topic in self._bag.topics.values() if topic.kind == TF]
        named = [topic for topic in topics if topic.name.rpartition("/")[2] == name]
        spaces = {topic: topic.name.removesuffix(name).lstrip("/") for topic in named}
        own = [one for one in named if self._image_topic.lstrip("/").startswith(spaces[one])]
        return sorted(own or named, key=lambda topic: len(topic.name))

    def _read_images(self, images: Topic) -> str:
        self._image_topic, stamps = images.name, []
        for message in islice(self._bag.read([images]), FIRST_MESSAGES):
            self.rig.add_image(frame_of(message))
            stamps.append(nanoseconds_of(message))
        return f"{images.name}, {describe_stream(images.count, 'images', stamps)}"

    def _read_calibration(self, name: str) -> str:
        topic = self._bag.topics.get(name)
        if topic is None or topic.kind != CAMERA_INFO:
            return f"the bag, which lacks {name}"
        for message in islice(self._bag.read([topic]), FIRST_MESSAGES):
            self.rig.add_info(message)
        if fault := self.rig.info_fault:
            logger.warning("%s: %s is not used: %s", self._bag.path, name, fault)
        return name + " (rectified)" * is_rectified(self._image_topic)

    def _choose_poses(self, wanted: str, teaching: bool) -> Topic | None:
        bag, transforms = self._bag, self._topics_named("tf")
        named = [topic for topic in transforms if topic.name.strip("/") == wanted.strip("/")]
        # A plain pose may be the truth, so it is never taken for a repeat's odometry unasked.
        if not named and (topic := bag.pose_topic(wanted, POSE_TYPES if teaching else [ODOMETRY])):
            return topic
        if child := self.rig.odometry_child():
            self._tf_child = child
            return (named or transforms)[-1]
        if transforms and (named or teaching):
            links = self.rig.tree.links.items()
            moving = [f"{link.parent} -> {name}" for name, link in links if not link.static]
            raise InputError(
                f"the bag {bag.path} has no odometry: no link on {transforms[-1].name} is known to "
                f"be it ({', '.join(moving[:10])}); set odom_frame_id and base_frame_id"
            )
        if teaching:
            what = "odometry or poses, which mapping needs"
            raise lacking(bag.path, bag.topics, what, [*POSE_TYPES, TF])
        return None

    def _samples_in(self, message: Any) -> list[PoseSample]:
        if not self._tf_child:
            return [sample_of(message)]
        links = (
            one for one in message.transforms if one.child_frame_id.lstrip("/") == self._tf_child
        )
        return [as_odometry(sample_of(link)) for link in links]

    def _samples(self, topic: Topic) -> Iterator[PoseSample]:
        samples = (one for message in self._bag.read([topic]) for one in self._samples_in(message))
        return (sample for sample in samples if not sample.fault)

    def _read_motion(self, topic: Topic, teaching: bool) -> None:
        rig = self.rig
        stamps: list[int] = []
        for sample in self._samples(topic):
            if not stamps:
                self.first = rig.add_pose(sample)
            rig.motion.add(sample.transform)
            stamps += [sample.nanoseconds][: FIRST_MESSAGES - len(stamps)]
            if rig.motion.full:
                break
        convention = rig.settle()
        if not accept_convention(convention, self._bag.path, teaching):
            self.poses, self.assumptions["odometry"] = None, f"not used: {convention.doubt}"
            return
        if not convention.has_heading:
            track = list(self._samples(topic))
            seconds = [sample.nanoseconds / 1e9 for sample in track]
            self._courses = drive_courses(seconds, [one.transform for one in track], convention)
        link = " -> ".join(filter(None, rig.setup[:2]))
        rate = describe_stream(topic.count, "messages", stamps)
        self.assumptions |= {"odometry": f"{topic.name} ({link}), {rate}", "axes": convention.note}

    def _watch_mount(self) -> None:
        """Follow the links on /tf between the base and the camera through the whole bag."""
        for message in self._bag.read(self._topics_named("tf")):
            self.rig.add_tf(message, static=False)
            if self.rig.mount_moves:
                logger.warning("%s: %s", self._bag.path, MOVING_MOUNT)
                return
