"""A fix at rest, where no sequence can form: one view has to be enough."""

from collections import deque

from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.aliasing import CLEAR, Aliasing
from mapnav_ros.localization.keyframes import QueryKeyframe, QuerySelector
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.retrieval import Retriever
from mapnav_ros.localization.route import Route
from mapnav_ros.pose import Pose

REMEMBERED = 16  # keyframes after which the view of a fix no longer restores it
PATIENCE = 1.0  # s that a view must stand. A moving robot waits for a sequence, which is surer


class Recognizer:
    """Places a view that stands still: as that of a recent fix, or as an unmistakable match."""

    def __init__(
        self, site: LandmarkMap, route: Route, retriever: Retriever, selector: QuerySelector
    ) -> None:
        self._route, self._retriever, self._selector = route, retriever, selector
        self._aliasing = Aliasing(site)
        self._recent: deque[tuple[QueryKeyframe, Pose | None]] = deque(maxlen=REMEMBERED)
        self._untried: QueryKeyframe | None = None

    def remember(self, keyframe: QueryKeyframe, motion: Motion, fix: Pose | None) -> None:
        """Take the next keyframe, and its pose if it had a fix."""
        if motion.blind:
            self._recent.clear()
        if fix or not motion.parked:  # however long something hides a parked robot's view
            self._recent.append((keyframe, fix))
        self._untried = keyframe

    def recognize(self, motion: Motion) -> Pose | None:
        """Return the pose of the last keyframe, if its view has stood and is known."""
        if self._untried is None or motion.seconds < PATIENCE or motion.far:
            return None
        keyframe, self._untried = self._untried, None
        for earlier, fix in self._recent:
            if fix and self._selector.repeats(keyframe.descriptor, earlier):
                return fix
        return self._unmistakable(keyframe)

    def _unmistakable(self, keyframe: QueryKeyframe) -> Pose | None:
        """Beat every other place by CLEAR. On real drives, a wrong place has reached 5.1."""
        scores = self._retriever.search(keyframe.query)
        places = self._retriever.distinct(scores, 2)
        if len(places) < 2 or scores.of(places) @ (1, -1) < CLEAR:
            return None
        if self._aliasing.has_twin(places[0], self._retriever):
            return None
        route = self._route
        cells = route.around.of(places[:1])[1]
        z = scores.between(route.between[cells], route.fractions[cells])
        return Pose(*route.poses[cells[z.argmax()]].tolist())
