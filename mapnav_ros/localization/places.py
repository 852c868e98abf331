"""Localization by appearance alone: which place on the taught route a descriptor shows."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.errors import InputError
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.filter import Belief, Place, Posterior, RouteFilter
from mapnav_ros.localization.keyframes import QueryKeyframe, QuerySelector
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

FROZEN = "the picture stands still while the wheels turn: the camera has frozen, or they slip"
ALIASED = "the view fits more than one place on the map"
UNMATCHED = "the view no longer fits the place"


@dataclass(frozen=True, eq=False)
class Retrieval:
    """One frame, ready for the filter."""

    descriptor: Floats
    motion: Motion  # since the keyframe before it
    keyframe: QueryKeyframe | None  # none if the frame repeats that one

    @property
    def frozen(self) -> bool:
        """Whether the view has stayed the same over a motion that must have changed it."""
        return self.keyframe is None and self.motion.far


class PlaceTracker:
    """Follows the robot along the route. Each frame goes through `retrieve`, then `filter`.

    `centre` and `refine` switch off the running mean and the cone program, for ablations.
    """

    def __init__(
        self,
        site: LandmarkMap,
        settings: LocalizerSettings = LocalizerSettings(),
        centre: bool = True,
        refine: bool = True,
    ) -> None:
        self._site, self._settings = site, settings
        self._centre, self._refine = centre, refine
        self._sight = sight_range(site)
        self._route = Route(site)
        self._filter = RouteFilter(site, self._route)
        self.retriever = Retriever(site)
        self.reset()

    def reset(self) -> None:
        """Start afresh, anywhere."""
        site, route = self._site, self._route
        self._odometer = Odometer(site.spacing, self._sight, speed_limit(site, self._settings))
        self._selector = QuerySelector(site, self.retriever, self._centre)
        self._recognizer = Recognizer(site, route, self.retriever, self._selector)
        self._sequence = SequenceTest(route, self._sight)
        self._window = Refinement(route, self._settings.window)
        self._belief = self._filter.anywhere()
        self._unfixed = State.SEARCHING  # the state without a fix
        self._located: Estimate | None = None  # the last keyframe's
        self._step = Pose(0.0, 0.0)  # from there to the last frame, by odometry

    def hint(self, pose: Pose, radius: float) -> None:
        """Start afresh, probably within `radius` metres of `pose`. The camera must still agree."""
        self.reset()
        radius = max(radius, self._route.spacing)
        self._belief = self._filter.around(self._belief, pose, radius, HINT_SHARE)
        if len(self._belief.cells):
            self._sequence = SequenceTest(self._route, self._sight, (pose, 3 * radius))
        else:
            logger.warning("the hinted pose is not on the map; searching everywhere")

    def retrieve(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Retrieval:
        """Take the next frame. Raises InputError, and then changes nothing."""
        mean = self._site.views.mean
        if not math.isfinite(stamp):
            raise InputError(f"the stamp is {stamp}; give each frame its time in seconds")
        if descriptor.shape != mean.shape or not np.isfinite(descriptor).all():
            raise InputError(f"a descriptor must be {len(mean)} finite numbers")
        motion = self._odometer.follow(stamp, odometry, jumped)
        keyframe = self._selector.select(descriptor, motion)
        if keyframe is not None:
            self._odometer.restart(motion)
        return Retrieval(descriptor, motion, keyframe)

    def filter(self, retrieval: Retrieval, refine: bool = True) -> Estimate:
        """Return the place of the frame just retrieved, and whether appearance makes it a fix."""
        keyframe, motion = retrieval.keyframe, retrieval.motion
        if keyframe is None:
            return self._coast(retrieval)
        prior = self._filter.predict(self._belief, motion, keyframe.novelty)
        scores = self._score(keyframe, motion, prior)
        posterior = self._filter.correct(prior, scores, keyframe.novelty)
        decision = self._sequence.update(posterior, motion, keyframe.novelty)
        pose = self._fuse(keyframe, motion, posterior, decision, refine and self._refine)

        # Without a fix, the rival places are part of the uncertainty.
        spread = posterior.place if decision.accepted else posterior.belief
        self._belief, self._step = posterior.belief, Pose(0.0, 0.0)
        self._located = self._estimate(pose, spread)
        self._recognizer.remember(keyframe, motion, pose if decision.accepted else None)
        return self._judge(decision)

    def candidates(self, retrieval: Retrieval, count: int) -> Ints:
        """Return the best landmark of each of the `count` places that look most like a frame."""
        keyframe = retrieval.keyframe
        query = keyframe.query if keyframe else self._selector.query(retrieval.descriptor)
        return self.retriever.distinct(self.retriever.search(query), count)

    def prove(self, pose: Pose) -> Estimate:
        """Take it as known that the last frame had this pose: collapse the belief, as a fix."""
        at_keyframe = pose.then(self._step.inverse())
        self._belief = self._filter.collapse(self._belief, at_keyframe)
        self._located = self._estimate(at_keyframe, self._belief)
        self._window.clear()
        return self._judge(self._sequence.prove(at_keyframe))

    def _score(self, keyframe: QueryKeyframe, motion: Motion, prior: Belief) -> Scores:
        """Score the landmarks that the belief holds and, in any doubt, search the rest."""
        held, last = self._route.between[prior.cells].ravel(), self._sequence.decision
        search = motion.suspect or not last.accepted or last.confidence < UNEASY
        return self.retriever.score(keyframe.query, keyframe.background, held, search)

    def _fuse(
        self,
        keyframe: QueryKeyframe,
        motion: Motion,
        posterior: Posterior,
        decision: Decision,
        refine: bool,
    ) -> Pose:
        if not refine:
            self._window.clear()
            return posterior.place.pose
        if not decision.continuous or motion.resting or motion.slipping:
            self._window.clear()
        return self._window.locate(keyframe, motion, posterior.place)

    def _coast(self, retrieval: Retrieval) -> Estimate:
        """Answer a frame that shows nothing new: the last pose, moved by odometry if any."""
        motion = retrieval.motion
        self._step = motion.step or Pose(0.0, 0.0)
        decision = self._sequence.reject() if retrieval.frozen else self._sequence.repeat()
        if not decision.accepted and (known := self._recognizer.recognize(motion)):
            return self.prove(known.then(self._step))
        return self._judge(decision, FROZEN if retrieval.frozen else "")

    def _estimate(self, pose: Pose, spread: Place | Belief) -> Estimate:
        cells, weights = spread.cells, spread.weights
        poses, sideways = self._route.poses[cells], self._settings.sideways
        covariance = place_covariance(pose, poses, weights, self._sight, sideways)
        landmark = self._route.nearest[cells[np.hypot(*(poses[:, :2] - pose[:2]).T).argmin()]]
        return Estimate(pose, covariance, self._unfixed, int(landmark), 0.0)

    def _judge(self, decision: Decision, reason: str = "") -> Estimate:
        assert self._located is not None  # the first frame is always a keyframe
        pose = self._located.pose.then(self._step)
        estimate = replace(self._located, pose=pose, confidence=decision.confidence)
        if decision.accepted:
            self._unfixed = State.LOST
            return replace(estimate, state=State.TRACKING)
        usual = ALIASED if decision.aliased else UNMATCHED if self._unfixed is State.LOST else ""
        return replace(estimate, state=self._unfixed, reason=reason or usual)
