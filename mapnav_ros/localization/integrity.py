"""The rules that turn probabilities into `searching`, `tracking` or `lost`."""

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.estimate import State
from mapnav_ros.localization.filter import Belief
from mapnav_ros.localization.keyframes import View
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.place import Place
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.sequential import Trust

AGREEING = 3  # views in a row that must follow one track
ON_MAP = 0.99  # probability of being on the map, for a fix
GAIN, KEEP = 0.75, 0.5  # confidence to gain a fix, and to hold it
JUMP = 2.0  # landmark spacings beyond the robot's reach: the filter has changed its mind
AMBIGUITY_RATE = 0.5
UNAMBIGUOUS = 0.35  # share of recent views that may also have matched a twin, for a fix


class Verdict:
    """Follows the filter's places, and says whether to act on them."""

    def __init__(self, route: Route, hinted: bool = False) -> None:
        self.trust = Trust(route.spacing, hinted)
        self.state = State.SEARCHING
        self.confidence = 0.0  # the probability that the robot is in the filter's place
        self._route = route
        self._hinted = hinted
        self._vouched = hinted  # the track descends from a hint or a fix, so twins cast no doubt
        self._position: Floats | None = None
        self._agreeing = 0
        self._ambiguity = 0.0

    @property
    def fixed(self) -> bool:
        """Whether the state is `tracking`."""
        return self.state is State.TRACKING

    def weigh(self, view: View, motion: Motion, belief: Belief, deviations: Floats) -> None:
        """Judge the belief's prediction by the scores of its cells in the view."""
        predicted = belief.weights
        if self.fixed:  # a good match elsewhere must not speak for this fix
            predicted *= self._within_reach(self._route.poses[belief.cells, :2], motion)
        self.trust.weigh(view, motion, predicted, deviations, self.fixed)

    def settle(self, view: View, motion: Motion, place: Place, rivalled: bool) -> bool:
        """Take the filter's new place, and return whether it follows on from the last."""
        follows = bool(self._within_reach(place.position[None], motion)[0]) and not motion.blind
        self._position = place.position
        if not follows:
            self.doubt()
        self.trust.move(place.position)
        self.confidence = min(self.trust.found * float(place.weights.sum()), 1.0)
        self._ambiguity += AMBIGUITY_RATE * view.novelty * (rivalled - self._ambiguity)
        self._agree()
        return follows

    def repeat(self) -> None:
        """Take a frame that shows nothing new. It can second a hint, and nothing else."""
        if self._hinted:
            self._agree()

    def doubt(self) -> None:
        """Whatever was found before does not vouch for what comes next."""
        self.trust.stray(1.0, self.fixed)
        self._agreeing = 0
        self._hinted = self._vouched = False

    def _within_reach(self, positions: Floats, motion: Motion) -> Bools:
        if self._position is None:
            return np.ones(len(positions), bool)
        distances = np.hypot(*(positions - self._position).T)
        return distances <= motion.reach + JUMP * self._route.spacing

    def _agree(self) -> None:
        self._agreeing += 1
        if self._agreeing >= AGREEING and (self.confidence > KEEP if self.fixed else self._sure()):
            self.state, self._vouched = State.TRACKING, True
        elif self.fixed:
            self.state = State.LOST

    def _sure(self) -> bool:
        on_map = self.trust.found + self.trust.astray > ON_MAP
        unique = self._vouched or self._ambiguity < UNAMBIGUOUS
        return on_map and unique and self.confidence > GAIN
