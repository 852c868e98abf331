"""The default localizer: retrieve, filter, fuse, judge."""

import logging
import math
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.errors import InputError
from mapnav_ros.estimate import Estimate
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.filter import Belief, Posterior, RouteFilter
from mapnav_ros.localization.integrity import Status, judge
from mapnav_ros.localization.keyframes import Keyframe, KeyframeSelector
from mapnav_ros.localization.motion import Motion, Odometer
from mapnav_ros.localization.recognition import Recognizer
from mapnav_ros.localization.retrieval import Retriever, Scores
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.scale import sight_range, speed_limit
from mapnav_ros.localization.sequential import Decision, SequenceTest
from mapnav_ros.localization.socp.refinement import Refinement, place_covariance
from mapnav_ros.pose import Pose
from mapnav_ros.settings.localization import LocalizerSettings

logger = logging.getLogger(__name__)

UNEASY = 0.8  # confidence below which a large map is searched, even with a fix
HINT_SHARE = 0.99  # of the belief; the rest lets the camera overrule a wrong hint


class TrackedLocalizer:
    """Finds the robot on a map from a stream of descriptors, and says when it is lost.

    `centre` and `refine` switch off the running mean and the cone program, for ablations.
    """

    def __init__(
        self,
        landmarks: LandmarkMap,
        settings: LocalizerSettings = LocalizerSettings(),
        *,
        centre: bool = True,
        refine: bool = True,
    ) -> None:
        self._site, self._settings = landmarks, settings
        self._centre, self._refine = centre, refine
        self._sight = sight_range(landmarks)
        self._route = Route(landmarks)
        self._retriever = Retriever(landmarks)
        self._filter = RouteFilter(landmarks, self._route)
        self.reset()

    def reset(self) -> None:
        """Start afresh, anywhere."""
        site, route = self._site, self._route
        self._odometer = Odometer(site.spacing, self._sight, speed_limit(site, self._settings))
        self._selector = KeyframeSelector(site, self._retriever, self._centre)
        self._recognizer = Recognizer(site, route, self._retriever, self._selector)
        self._sequence = SequenceTest(route)
        self._window = Refinement(route, self._settings.window)
        self._belief = self._filter.anywhere()
        self._status = Status()
        self._located: Estimate | None = None  # the last keyframe's

    def hint(self, pose: Pose, radius: float) -> None:
        """Start afresh, probably within `radius` metres of `pose`. The camera must still agree."""
        self.reset()
        radius = max(radius, self._route.spacing)
        self._belief = self._filter.around(self._belief, pose, radius, HINT_SHARE)
        if len(self._belief.cells):
            self._sequence = SequenceTest(self._route, hinted=True)
        else:
            logger.warning("the hinted pose is not on the map; searching everywhere")

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Take the next frame. `jumped` says that odometry or the clock broke before it."""
        self._check(stamp, descriptor)
        motion = self._odometer.follow(stamp, odometry, jumped)
        keyframe = self._selector.select(descriptor, motion)
        if keyframe is None:
            return self._coast(motion)
        self._odometer.restart(motion)

        prior = self._filter.predict(self._belief, motion, keyframe.novelty * self._sequence.kidnap)
        scores = self._retrieve(keyframe, motion, prior)
        posterior = self._filter.correct(prior, scores, keyframe.novelty)
        decision = self._sequence.update(keyframe, motion, posterior)
        pose = self._fuse(keyframe, motion, posterior, decision)
        status = judge(self._status, decision, motion, new_view=True)

        self._recognizer.remember(keyframe, motion, pose if decision.accepted else None)
        self._belief, self._status = posterior.belief, status
        self._located = self._report(pose, posterior, decision)
        return self._located

    def _check(self, stamp: float, descriptor: Floats) -> None:
        mean = self._site.views.mean
        if not math.isfinite(stamp):
            raise InputError(f"the stamp is {stamp}; give each frame its time in seconds")
        if descriptor.shape != mean.shape or not np.isfinite(descriptor).all():
            raise InputError(f"a descriptor must be {len(mean)} finite numbers")

    def _retrieve(self, keyframe: Keyframe, motion: Motion, prior: Belief) -> Scores:
        """Score the landmarks that the belief holds and, unless it is sure, search the rest."""
        held = self._route.between[prior.cells].ravel()
        sure = self._sequence.decision.accepted and self._status.confidence >= UNEASY
        return self._retriever.score(
            keyframe.query, keyframe.background, held, motion.suspect or not sure
        )

    def _candidates(self, descriptor: Floats, count: int) -> Ints:
        """Return the landmarks of the `count` places that look most like any frame, best first."""
        scores = self._retriever.search(self._selector.query(descriptor))
        return self._retriever.distinct(scores, count)

    def _prove(self, pose: Pose) -> Decision:
        """Collapse the belief on the pose that the last keyframe is known to have, as a fix."""
        self._belief = self._filter.collapse(self._belief, pose)
        return self._sequence.prove(pose)

    def _fuse(
        self, keyframe: Keyframe, motion: Motion, posterior: Posterior, decision: Decision
    ) -> Pose:
        if not self._refine:
            return posterior.place.pose
        # A view that changes at rest means that the wheels cannot be relied on.
        unbroken = decision.continuous and not motion.resting and not motion.slipping
        return self._window.locate(keyframe, motion, posterior.place, unbroken)

    def _report(self, pose: Pose, posterior: Posterior, decision: Decision) -> Estimate:
        # Without a fix, the rival places are part of the uncertainty.
        spread = posterior.place if decision.accepted else posterior.belief
        covariance = self._covariance(pose, self._route.poses[spread.cells], spread.weights)
        status, landmark = self._status, posterior.place.landmark
        return Estimate(
            pose, covariance, status.state, landmark, status.confidence, reason=status.reason
        )

    def _covariance(self, pose: Pose, cells: Floats, weights: Floats) -> Floats:
        return place_covariance(pose, cells, weights, self._sight, self._settings.sideways)

    def _coast(self, motion: Motion) -> Estimate:
        """Answer a frame that shows nothing new: the last pose, moved by odometry if any."""
        assert self._located is not None  # the first frame is always a keyframe
        decision = self._sequence.repeat(motion)
        known = None if decision.accepted else self._recognizer.recognize(motion)
        if known is not None:
            decision = self._prove(known)
            self._located = replace(
                self._located,
                pose=known,
                covariance=self._covariance(known, np.array([known]), np.ones(1)),
                landmark=int(
                    self._route.nearest[self._belief.cells[self._belief.weights.argmax()]]
                ),
            )
        status = self._status = judge(self._status, decision, motion, new_view=False)
        pose = self._located.pose
        return replace(
            self._located,
            pose=pose.then(motion.step) if motion.step else pose,
            state=status.state,
            confidence=status.confidence,
            reason=status.reason,
        )
