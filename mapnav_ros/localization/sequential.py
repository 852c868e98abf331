"""The sequence test: whether the filter's place is the right one, by appearance alone.

A filter always has a favourite, even at another site, and no fixed z-score tells a right match in
another season from a wrong one in the next street. So this is a sequential probability ratio test
(Wald 1945) of how well the filter *predicts* each keyframe. The z-score of a right match, its
strength, is unknown, so the test is a mixture over strengths. A strong match is accepted in a few
keyframes, a weak one must hold for dozens, and after strong ones a weak one counts against the fix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.localization.filter import Posterior
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.scale import DISTINCT
from mapnav_ros.pose import Pose

STRENGTHS = np.geomspace(1, 9, 7)  # z-scores, from a change of season to the same light
PRIOR = STRENGTHS**9 / (STRENGTHS**9).sum()  # steep, because chance mimics the weak ones
CEILING = 2.0  # log odds for each z-score of strength, at most: one keyframe may be a look-alike
WEIGHT = 1.5  # of a wholly novel keyframe. Above one, since ordinary ones overlap by a third
PER_SPACING = 2.0  # keyframes' worth of evidence in favour that one landmark spacing can give

# Probabilities of being on the map, with the filter right, at the start.
START, HINTED = 0.02, 0.5
# Probabilities for each wholly novel keyframe.
ENTER = 1e-7  # of driving onto the map; this sets the rate of false fixes off it
MISLOCALIZE = 0.01  # of the filter losing the robot
RESOLVE = 0.5  # of its then finding the robot or, if nothing matches, of the robot having left
CHANGE = 0.005  # of the strength becoming the next one up or down, as the light changes

# What a fix needs.
ON_MAP = 0.99  # probability of being on the map, to gain one
GAIN, KEEP = 0.75, 0.5  # probability of being at the filter's place, to gain one and to keep it
AGREEING = 3  # frames in a row on one track
UNAMBIGUOUS = 0.35  # share of the last two keyframes or so that were aliased, at most


@dataclass(frozen=True)
class Decision:
    """What the keyframes so far say of the filter's place."""

    accepted: bool = False  # it is right, as far as appearance can tell
    confidence: float = 0.0  # the probability of that
    continuous: bool = False  # it follows on from the last keyframe's
    aliased: bool = False  # other places fit as well, and no earlier fix tells them apart


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Probabilities that sum to one. Those on the map are split by strength."""

    found: Floats  # the filter is following the robot
    mislocalized: Floats  # it was, and the robot is now somewhere else on the map
    off_map: float

    @classmethod
    def starting(cls, found: float) -> Hypotheses:
        """Return the hypotheses before any keyframe."""
        return cls(found * PRIOR, 0 * PRIOR, 1 - found)

    @property
    def on_map(self) -> bool:
        """Whether the robot is surely on the map."""
        return 1 - self.off_map > ON_MAP

    def losing(self, probability: float) -> Hypotheses:
        """Allow for the filter losing the robot. A mere favourite does not put it on the map."""
        lost = probability * self.found
        if self.on_map:
            return Hypotheses(self.found - lost, self.mislocalized + lost, self.off_map)
        return Hypotheses(self.found - lost, self.mislocalized, self.off_map + float(lost.sum()))

    def drifting(self, novelty: float, best_z: float) -> Hypotheses:
        """Allow for the other changes that one keyframe may bring."""
        changed = novelty * CHANGE * np.diff(np.pad(self.found, 1, "edge"), 2)
        entered = novelty * ENTER * self.off_map
        recovered = novelty * RESOLVE * self.mislocalized
        departed = recovered * (best_z < STRENGTHS / 2)
        return Hypotheses(
            self.found + changed + recovered + entered * PRIOR,
            self.mislocalized - recovered - departed,
            self.off_map - entered + float(departed.sum()),
        )

    def given(self, log_odds: Floats) -> Hypotheses:
        """Apply Bayes' rule, with the log likelihood ratio of `found` at each strength."""
        found = self.found * np.exp(log_odds)
        total = float(found.sum() + self.mislocalized.sum()) + self.off_map
        return Hypotheses(found / total, self.mislocalized / total, self.off_map / total)

    def proven(self) -> Hypotheses:
        """The robot is found. If it was thought off the map, any strength is as likely."""
        strengths = self.found + self.mislocalized + self.off_map / len(STRENGTHS)
        return Hypotheses(strengths, 0 * strengths, 0.0).losing(MISLOCALIZE)


def log_likelihood_ratios(predicted: Floats, z: Floats) -> Floats:
    """Return, by strength, how much likelier the z-scores of cells are if the filter is right."""
    strengths = STRENGTHS[:, None]
    # Gaussians of one width would give the strength itself as the slope; strong matches vary more.
    ratios = np.exp(np.minimum(np.sqrt(strengths) * (z - strengths / 2), 1 + CEILING * strengths))
    return np.log(np.maximum(ratios @ predicted, 1e-30))


class SequenceTest:
    """Follows the filter from keyframe to keyframe, and accepts its place or not."""

    def __init__(self, route: Route, sight: float, hint: tuple[Pose, float] | None = None) -> None:
        """`hint` is where the robot is said to be, and to within how many metres."""
        hinted = hint is not None
        self.decision = Decision()
        self._route = route
        self._near = max(route.spacing, sight)  # m within which the robot is at the place
        self._hypotheses = Hypotheses.starting(HINTED if hinted else START)
        self._hint = hint
        self._anchored = hinted  # the track descends from a hint or a fix, so aliasing is no doubt
        self._position: Floats | None = None  # of the last keyframe
        self._agreeing = 0
        self._ambiguity = 0.0

    def update(self, posterior: Posterior, motion: Motion, novelty: float) -> Decision:
        """Take what the filter made of a keyframe."""
        place, fixed = posterior.place, self.decision.accepted
        if (
            self._hint
            and not self._agreeing
            and place.pose.distance_to(self._hint[0]) > self._hint[1]
        ):
            self._hypotheses, self._hint, self._anchored = Hypotheses.starting(START), None, False
        continuous = bool(self._within_reach(place.position[None], motion)[0]) and not motion.blind
        self._hypotheses = (
            self._hypotheses.losing(novelty * MISLOCALIZE)
            .drifting(novelty, posterior.innovation.z.max())
            .given(self._evidence(posterior, motion, novelty))
        )
        if not continuous or (fixed and motion.suspect and not posterior.confirmed):
            self.reject()
        self._position = place.position
        self._ambiguity += novelty * (posterior.aliased - self._ambiguity) / 2
        offsets = np.hypot(*(self._route.poses[place.cells, :2] - place.position).T)
        near = place.weights[offsets < self._near].sum()
        confidence = float(self._hypotheses.found.sum() * near)
        return self._decide(min(confidence, 1.0), continuous)

    def repeat(self) -> Decision:
        """Take a frame that shows nothing new. It can second a hint, and nothing else."""
        return self._decide(self.decision.confidence, True) if self._hint else self.decision

    def prove(self, pose: Pose) -> Decision:
        """Take it as known that the last keyframe had this pose."""
        self._hypotheses = self._hypotheses.proven()
        self._position, self._agreeing, self._anchored = np.array(pose[:2]), AGREEING, True
        self.decision = Decision(True, float(self._hypotheses.found.sum()), continuous=True)
        return self.decision

    def reject(self) -> Decision:
        """Drop the track: what was found before says nothing for what comes next."""
        self._hypotheses = self._hypotheses.losing(1.0)
        self._agreeing, self._hint, self._anchored = 0, None, False
        self.decision = replace(self.decision, accepted=False, confidence=0.0)
        return self.decision

    def _evidence(self, posterior: Posterior, motion: Motion, novelty: float) -> Floats:
        seen = posterior.innovation
        if self.decision.accepted:  # a good match elsewhere must not speak for this fix
            near = self._within_reach(self._route.poses[seen.cells, :2], motion)
            ratios = log_likelihood_ratios(seen.predicted * near, seen.shared_z)
        else:
            ratios = log_likelihood_ratios(seen.predicted, seen.z)
        # Staring at one look-alike must not add up, so evidence in favour takes new ground.
        ground = 1.0
        if self._position is not None and self._agreeing:
            metres = float(np.linalg.norm(posterior.place.position - self._position))
            ground = min(PER_SPACING * metres / self._route.spacing, 1.0)
        return ratios * np.where(ratios > 0, min(WEIGHT * novelty, ground), WEIGHT * novelty)

    def _within_reach(self, positions: Floats, motion: Motion) -> Bools:
        if self._position is None:
            return np.ones(len(positions), bool)
        distances = np.hypot(*(positions - self._position).T)
        return distances <= motion.reach + DISTINCT * self._route.spacing

    def _decide(self, confidence: float, continuous: bool) -> Decision:
        self._agreeing += 1
        sure = (
            confidence > KEEP
            if self.decision.accepted
            else self._hypotheses.on_map and confidence > GAIN
        )
        aliased = not self._anchored and self._ambiguity > UNAMBIGUOUS
        accepted = sure and self._agreeing >= AGREEING and not aliased
        self._anchored |= accepted
        self.decision = Decision(accepted, confidence, continuous, aliased)
        return self.decision
