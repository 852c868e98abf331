"""The default localizer: retrieve, filter, verify, measure, fuse, judge."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import Camera
from mapnav_ros.errors import ModelError
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.features.observation import Observation, Observer, size_of
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.centring import CellMeans
from mapnav_ros.localization.integrity import IntegrityMonitor, LastFix
from mapnav_ros.localization.place_match import PlaceMatch, Query
from mapnav_ros.localization.places import PlaceTracker
from mapnav_ros.localization.socp.fusion import Gaussian, PoseWindow, Reading, difference
from mapnav_ros.localization.stall import StallDetector
from mapnav_ros.localization.verification import APART, Verification, Verifier
from mapnav_ros.multiview.drawing import draw_matches
from mapnav_ros.multiview.relative_pose import Measurement
from mapnav_ros.pose import Pose
from mapnav_ros.settings.localization import LocalizerSettings

if TYPE_CHECKING:
    from mapnav_ros.features.encoder import Encoder

CANDIDATES = 6  # places from retrieval that each view is matched against


class TrackedLocalizer:
    """Finds the robot on a map from a stream of images or descriptors, and says when it is lost.

    `camera` is what is known of the robot's camera; the map's own fills in the rest. `encoder` is
    opened from the map unless it is given. `centre` and `refine` switch off the running mean and
    the cone program, for ablations.
    """

    def __init__(
        self,
        landmarks: LandmarkMap,
        settings: LocalizerSettings = LocalizerSettings(),
        *,
        centre: bool = True,
        refine: bool = True,
        camera: Camera = Camera(),
        encoder: Encoder | None = None,
    ) -> None:
        self.camera = camera
        self._site, self._settings, self._spacing = landmarks, settings, landmarks.spacing
        self._refine, self._encoder = refine, encoder
        self._observer: tuple[object, Observer] | None = None
        self._places = PlaceTracker(landmarks, settings, centre, refine)
        self._verifier = Verifier(landmarks) if landmarks.keyframes else None
        self.reset()

    def reset(self) -> None:
        """Start afresh, anywhere."""
        self._places.reset()
        self._monitor = IntegrityMonitor(self._spacing)
        self._stall = StallDetector(self._spacing)
        self._window = PoseWindow.empty(self._spacing, self._settings.window if self._refine else 0)
        self._reading: Reading | None = None
        self._last: tuple[Image | None, Verification] = None, Verification(None)
        if self._verifier and self._site.keyframes:
            self._verifier.reset()
            self._cell_means = CellMeans(self._site.keyframes.mean)

    def hint(self, pose: Pose, radius: float) -> None:
        """Start afresh, probably within `radius` metres of `pose`. The camera must still agree."""
        self.reset()
        self._places.hint(pose, radius)
        distances = np.hypot(*(self._site.positions - pose[:2]).T)
        if distances.min() < radius + self._spacing:
            hinted = LastFix(pose, int(distances.argmin()), radius=max(radius, self._spacing))
            self._monitor = IntegrityMonitor(self._spacing, hinted)

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Take the next frame as a descriptor, which gives a place on the taught line.

        `jumped` says that odometry or the clock broke before it.
        """
        return self.locate(stamp, Observation(descriptor), self.camera, odometry, jumped)

    def update_image(
        self, stamp: float, image: Image, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Take the next frame as an RGB or grey image, and measure the pose if the map allows.

        Raises FrameError for an image that shows nothing.
        """
        observer = self._observer_for(size_of(image))
        return self.locate(stamp, observer.observe(image), observer.camera, odometry, jumped)

    def locate(
        self, stamp: float, seen: Observation, camera: Camera, odometry: Pose | None, jumped: bool
    ) -> Estimate:
        """Take the next frame as features. `camera` describes their image."""
        retrieval = self._places.retrieve(stamp, seen.descriptor, odometry, jumped)
        place = self._places.filter(retrieval, refine=not self._window.nodes)
        motion, new_view = retrieval.motion, retrieval.keyframe is not None
        reading = self._read_odometry(stamp, odometry, jumped or motion.rewound)
        stall, stale = self._stall.check(seen.image, reading)
        if self._verifier is None or seen.patches is None:
            return _stalled(place, stall) if stall else place
        predicted = reading and self._window.predict(reading)
        if stall:
            return self._monitor.refuse(_at(place, predicted), stall)

        query = Query(self._cell_means.centre(seen.patches), seen.image, camera)
        expectation = self._monitor.expect(place, predicted, reading, motion)
        candidates = partial(self._places.candidates, retrieval, CANDIDATES)
        verification = self._verifier.verify(query, expectation, candidates)
        measurement = verification.match.measurement if verification.match and not stale else None
        estimate = self._fuse(place, verification, measurement, reading)
        self._last = seen.image, verification
        return self._monitor.judge(estimate, verification, reading, motion, new_view)

    def draw_matches(self) -> Image | None:
        """Return an RGB picture of the last image's matches, beside its likeliest landmark."""
        image, verification = self._last
        if image is None or (best := verification.likeliest) is None:
            return None
        inliers = best.shift.inliers
        captions = (
            f"camera: {inliers.sum()} of {len(inliers)} matches agree",
            f"landmark {best.landmark}: {'verified' if verification.match else 'not verified'}",
        )
        return draw_matches(image, best.keyframe, best.matches, inliers, captions)

    @property
    def unmeasured_reason(self) -> str:
        """Why the last image's pose cannot be measured, whatever it shows; or empty."""
        own = self._observer[1].unmeasured_reason if self._observer else ""
        return self._site.unmeasured_reason or own

    def _observer_for(self, size: tuple[int, int]) -> Observer:
        if self._encoder is None:
            from mapnav_ros.features.encoder import open_encoder

            if self._site.model is None:
                raise ModelError("the map was made from ready descriptors, so it matches no image")
            self._encoder = open_encoder(self._site.model)
        if self._observer is None or self._observer[0] != (size, self.camera):
            observer = Observer(self._encoder, size, self.camera, self._site)
            self._observer = (size, self.camera), observer
        return self._observer[1]

    def _read_odometry(self, stamp: float, odometry: Pose | None, broke: bool) -> Reading | None:
        """Take the frame's odometry. Where it breaks, nothing is reckoned across the break."""
        last, sound = self._reading, odometry is not None and all(map(math.isfinite, odometry))
        if broke or not sound or last is None:
            self._window = self._window.cleared()
            self._stall = StallDetector(self._spacing)
            self._monitor.forget_odometry()
            last = None
        self._reading = None
        if odometry is not None and sound:
            self._reading = last.then(stamp, odometry) if last else Reading(stamp, odometry)
        return self._reading

    def _fuse(
        self,
        place: Estimate,
        verification: Verification,
        measurement: Measurement | None,
        reading: Reading | None,
    ) -> Estimate:
        """Return the best pose that there is: fused, reckoned by odometry, or only a place."""
        if verification.match and not verification.expected:
            self._window = self._window.cleared()
        fused, known = None, reading and self._window.predict(reading)
        if measurement:
            self._window, fused = self._window.update(reading, measurement)
            if known and not fused:  # until it is clear which of the two is wrong, allow for both
                gap = difference(measurement.pose, known.mean)
                known = Gaussian(known.mean, known.covariance + np.outer(gap, gap))
        known = fused or known
        if (match := verification.match) is None:
            return _at(place, known)
        place = self._bring_filter(place, match, verification.expected, known, reading)
        return replace(
            _at(place, known),
            landmark=match.parts[0].landmark if known else place.landmark,
            measured=fused is not None,
            inliers=measurement.inliers if measurement else int(match.best.shift.inliers.sum()),
        )

    def _bring_filter(
        self,
        place: Estimate,
        match: PlaceMatch,
        expected: bool,
        known: Gaussian | None,
        reading: Reading | None,
    ) -> Estimate:
        """Tell the filter of a verified place, unless it already has a fix there."""
        assert self._verifier is not None
        pose = Pose(*known.mean.tolist()) if known else self._verifier.locate(match)
        gap = place.pose.distance_to(pose) / self._spacing
        if not expected or gap > (1 if known else APART):
            return self._places.prove(pose)
        if known or reading:
            return place if place.state is State.TRACKING else self._places.prove(place.pose)
        # From the camera alone, the filter and the patches tell the place about equally well.
        pose = place.pose.towards(pose, 0.5)
        steady = place.state is State.TRACKING and gap < 0.5
        return replace(place, pose=pose) if steady else self._places.prove(pose)


def _at(place: Estimate, pose: Gaussian | None) -> Estimate:
    if pose is None:
        return place
    x, y, yaw = pose.mean.tolist()
    return replace(
        place, pose=Pose(x, y, math.remainder(yaw, math.tau)), covariance=pose.covariance
    )


def _stalled(place: Estimate, reason: str) -> Estimate:
    state = State.SEARCHING if place.state is State.SEARCHING else State.LOST
    return replace(place, state=state, confidence=0.0, reason=reason)
