"""The default localizer: a filter chooses the stretch, and the cone program the position."""

import logging
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import InputError
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.appearance import Appearance
from mapnav_ros.localization.belief import Belief
from mapnav_ros.localization.motion import MotionModel
from mapnav_ros.localization.novelty import View, ViewGate
from mapnav_ros.localization.place import Finder, Place
from mapnav_ros.localization.refinement import Refinement, filtered_pose
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.scale import sight_range, speed_limit
from mapnav_ros.localization.trust import Trust
from mapnav_ros.localization.uncertainty import covariance
from mapnav_ros.pose import Pose
from mapnav_ros.settings.localization import LocalizerSettings

logger = logging.getLogger(__name__)

CANDIDATES = 64  # best-matching landmarks of each view, where the robot may newly be found
RESTING = (0.05, 0.02)  # cells and radians of odometry within which the robot has not moved
OVERDUE = (1.0, 0.3)  # and beyond which a frame counts, however like the last it is
HINT_SHARE = 0.99  # of the belief; the rest lets the camera overrule a wrong hint


class TrackedLocalizer:
    """Finds the robot on a map from a stream of descriptors, and says when it is lost.

    `centre` and `refine` switch off the centring and the cone program, to measure what they earn.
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
        self._sight = sight_range(landmarks)
        self.reset()

    def reset(self) -> None:
        """Start afresh, anywhere."""
        self._gate = ViewGate(self._appearance, self._map.views.mean, self._centre)
        self._motion = MotionModel(self._route.cell, speed_limit(self._map, self._settings))
        self._belief = Belief(self._route)
        self._finder = Finder(self._route)
        self._trust = Trust(self._route.spacing)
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
        self._trust = Trust(self._route.spacing, hinted=True)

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
        resting = self._motion.step is not None and not self._motion.moved(*RESTING)
        due = self._estimate is None or self._motion.moved(*OVERDUE)
        view = self._gate.admit(descriptor, resting, due)
        if view is not None:
            self._estimate = self._locate(view)
            return self._estimate
        return self._coast()

    def _locate(self, view: View) -> Estimate:
        step, motion = self._motion.step, self._motion.take()
        self._belief.predict(motion, view.novelty)
        if motion.blind:
            self._trust.doubt()
        deviations = self._score_cells(view)
        self._trust.weigh(view, self._belief.weights, deviations)
        place = self._finder.update(self._belief, deviations, view.novelty)
        self._motion.learn(motion, self._belief.stride_weights)
        if not self._trust.settle(place, motion.reach):
            self._refinement.clear()
        if not self._refine:
            return self._report(filtered_pose(self._route, place), place)
        return self._report(self._refinement.locate(view, place, motion, step), place)

    def _score_cells(self, view: View) -> Floats:
        """Add the view's best matches to the belief, and return the scores of all its cells."""
        route, belief = self._route, self._belief
        searching = self._trust.state is not State.TRACKING
        held = route.between[belief.cells].ravel()
        scores = self._appearance.inspect(view.query, view.survey, held, searching)
        belief.consider(route.around.of(scores.best(CANDIDATES))[1])
        return self._appearance.between(scores, route.between[belief.cells], route.fractions[belief.cells])

    def _report(self, pose: Pose, place: Place) -> Estimate:
        # Without a fix, the rival places are part of the uncertainty.
        spread = place if self._trust.state is State.TRACKING else self._belief
        poses = self._route.poses[spread.cells]
        self.debug = (place.weights.sum(), self._trust._found.sum(), self._finder._strength, self._trust._credit, place.weights @ place.deviations / place.weights.sum())
        return Estimate(
            pose=pose,
            covariance=covariance(pose, poses, spread.weights, self._sight, self._settings.sideways),
            state=self._trust.state,
            landmark=int(self._route.nearest[place.cells[0]]),
            confidence=self._trust.confidence,
        )

    def _coast(self) -> Estimate:
        """Answer a frame that shows nothing new: the last pose, moved by odometry if any."""
        assert self._estimate is not None  # the first frame is always due
        self._trust.repeat()
        pose, step = self._estimate.pose, self._motion.step
        return replace(self._estimate, pose=pose.then(step) if step else pose, state=self._trust.state)

    def _start_over(self) -> None:
        """The clock ran backwards, as when a bag loops: the robot may be anywhere."""
        self._belief = Belief(self._route)
        self._refinement.clear()
        self._trust.doubt()
        self._estimate = None
