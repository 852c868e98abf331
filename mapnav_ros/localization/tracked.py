"""The default localizer: a filter chooses the stretch, and the cone program the position."""

import logging
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import InputError
from mapnav_ros.estimate import Estimate
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.aliasing import LookAlikes
from mapnav_ros.localization.filter import Belief
from mapnav_ros.localization.integrity import Verdict
from mapnav_ros.localization.keyframes import View, ViewGate
from mapnav_ros.localization.motion import MotionModel
from mapnav_ros.localization.place import Finder, Place
from mapnav_ros.localization.retrieval import Appearance, Scores
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.scale import overlap, sight_range, speed_limit
from mapnav_ros.localization.socp.refinement import Refinement
from mapnav_ros.localization.uncertainty import covariance
from mapnav_ros.pose import Pose
from mapnav_ros.settings.localization import LocalizerSettings

logger = logging.getLogger(__name__)

CANDIDATES = 64  # best-matching landmarks of each view, where the robot may newly be found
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
        self._map, self._settings = landmarks, settings
        self._centre, self._refine = centre, refine
        self._route = Route(landmarks)
        self._appearance = Appearance(landmarks)
        self._lookalikes = LookAlikes(landmarks, self._route)
        self._sight, self._overlap = sight_range(landmarks), overlap(landmarks)
        self.reset()

    def reset(self) -> None:
        """Start afresh, anywhere."""
        self._gate = ViewGate(self._appearance, self._map.views.mean, self._overlap, self._centre)
        self._motion = MotionModel(self._route.cell, speed_limit(self._map, self._settings))
        self._belief = Belief(self._route)
        self._finder = Finder(self._route)
        self._verdict = Verdict(self._route)
        self._refinement = Refinement(self._route, self._settings.window)
        self._estimate: Estimate | None = None  # of the last view

    def hint(self, pose: Pose, radius: float) -> None:
        """Start afresh, probably within `radius` metres of `pose`. The camera must still agree."""
        self.reset()
        cells, shares = self._route.near(pose, max(radius, self._route.spacing))
        if not len(cells):
            logger.warning("the hinted pose is not on the map; searching everywhere")
            return
        self._belief.consider(cells, HINT_SHARE * shares)
        self._verdict = Verdict(self._route, hinted=True)

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Take the next frame. `jumped` says that odometry or the clock broke before it."""
        if descriptor.shape != self._map.views.mean.shape or not np.isfinite(descriptor).all():
            raise InputError(f"a descriptor must be {len(self._map.views.mean)} finite numbers")
        if odometry is not None and not np.isfinite(odometry).all():
            odometry = None
        if self._motion.follow(stamp, odometry, jumped):
            self._start_over()
        due = self._estimate is None or self._motion.overdue
        view = self._gate.admit(descriptor, self._motion.resting, due)
        if view is None:
            return self._coast()
        self._estimate = self._locate(view)
        return self._estimate

    def _locate(self, view: View) -> Estimate:
        belief, verdict = self._belief, self._verdict
        if self._motion.resting:  # yet the view has changed: the wheels cannot be relied on
            self._refinement.clear()
        motion = self._motion.take()
        belief.predict(motion, view.novelty * verdict.trust.unrest)
        scores, deviations = self._score(view)
        excused = self._lookalikes.excuse(belief, scores, deviations)
        verdict.weigh(view, motion, belief, excused if verdict.fixed else deviations)
        place = self._finder.update(belief, deviations, excused, view.novelty)
        self._motion.learn(motion, belief.stride_weights)
        if not verdict.settle(view, motion, place, self._lookalikes.rivalled(place, scores)):
            self._refinement.clear()
        pose = self._refinement.locate(view, motion, place) if self._refine else place.pose
        return self._report(pose, place)

    def _score(self, view: View) -> tuple[Scores, Floats]:
        """Add the view's best matches to the belief, then score the landmarks and its cells."""
        route, belief = self._route, self._belief
        searching = not self._verdict.fixed or self._verdict.confidence < UNEASY
        held = route.between[belief.cells].ravel()
        scores = self._appearance.inspect(view.query, view.survey, held, searching)
        belief.consider(route.around.of(scores.best(CANDIDATES))[1])
        pairs, fractions = route.between[belief.cells], route.fractions[belief.cells]
        return scores, self._appearance.between(scores, pairs, fractions)

    def _report(self, pose: Pose, place: Place) -> Estimate:
        # Without a fix, the rival places are part of the uncertainty.
        spread = place if self._verdict.fixed else self._belief
        poses, sideways = self._route.poses[spread.cells], self._settings.sideways
        return Estimate(
            pose=pose,
            covariance=covariance(pose, poses, spread.weights, self._sight, sideways),
            state=self._verdict.state,
            landmark=int(self._route.nearest[place.cells[0]]),
            confidence=self._verdict.confidence,
        )

    def _coast(self) -> Estimate:
        """Answer a frame that shows nothing new: the last pose, moved by odometry if any."""
        assert self._estimate is not None  # the first frame is always due
        self._verdict.repeat()
        pose, step = self._estimate.pose, self._motion.step
        return replace(
            self._estimate, pose=pose.then(step) if step else pose, state=self._verdict.state
        )

    def _start_over(self) -> None:
        """The clock ran backwards, as when a bag loops: the robot may be anywhere."""
        self._belief = Belief(self._route)
        self._refinement.clear()
        self._verdict.doubt()
        self._estimate = None
