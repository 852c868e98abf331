"""How likely it is that the filter's place is the true one.

The filter always has a favourite, even at another site. So it is judged apart, by how well it
*predicts* each new view. How well a true place scores depends on the light and the season, so
that strength is inferred too: a strong match earns trust in a few views, a weak one must hold
for dozens, and after strong ones a weak one counts against the fix.
"""

from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.localization.filter import UNMATCHED, Posterior
from mapnav_ros.localization.keyframes import Keyframe
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.route import Route
from mapnav_ros.pose import Pose

# Deviations by which a true place may stand out. Chance mimics the weak ones, hence the prior.
STRENGTHS = np.array([0.7, 1.5, 2.2, 3.2, 4.6, 6.5, 9.0])
STRENGTH_PRIOR = np.minimum(STRENGTHS / 6.5, 1.0) ** 13
STRENGTH_PRIOR /= STRENGTH_PRIOR.sum()
NEIGHBOURING = np.eye(len(STRENGTHS), k=1) + np.eye(len(STRENGTHS), k=-1)

OCCLUDED = 0.002  # the lowest odds that one view can give
CEILING = 1.3  # the most log odds for each deviation of strength: one view may be a look-alike
WEIGHT = 1.6  # of a view that is independent of the one before
VIEWS_PER_SPACING = 1.8  # the most weight in favour that driving past a landmark can give
JITTER = 0.1  # landmark spacings that the estimate wanders without the robot moving
FIRST_CREDIT = 0.6

# Chances at the start, and then for each wholly new view.
START, HINTED = 0.005, 0.5  # of being on the map and found
ENTER = 5e-8  # of driving onto the map
STRAY, STRAY_WITH_ODOMETRY = 0.03, 0.012  # of the filter losing the robot
RECOVER, DEPART = 0.35, 0.01  # then of its finding the robot again, or of the robot having left
ABSENT = 0.45  # of its having left, if the view matches nothing at even half the strength
CHANGE = 0.005  # of the strength becoming the next one up or down
FORGET = 0.05  # of the strength being drawn anew, while off the map

# The filter looks elsewhere the more readily, the less it is trusted.
CARRIED, CARRIED_ASTRAY, CARRIED_OFF = 1e-3, 0.3, 2e-3

AGREEING = 3  # frames in a row that must follow one track
ON_MAP = 0.99  # probability of being on the map, for a fix
GAIN, KEEP = 0.75, 0.5  # confidence to gain a fix, and to hold it
JUMP = 2.0  # landmark spacings beyond the robot's reach: the filter has changed its mind
AMBIGUITY_RATE = 0.5
UNAMBIGUOUS = 0.35  # share of recent keyframes that may have been aliased, for a fix


@dataclass(frozen=True)
class Decision:
    """What the keyframes so far say of the filter's place."""

    accepted: bool = False  # it is right, as far as appearance can tell
    confidence: float = 0.0  # the probability of that
    continuous: bool = False  # it follows on from the last keyframe's
    aliased: bool = False  # it is not accepted, and other places fit as well


class SequenceTest:
    """Follows the filter from keyframe to keyframe, and accepts its place or not."""

    def __init__(self, route: Route, hinted: bool = False) -> None:
        self.decision = Decision()
        self._route, self._hypotheses = route, Hypotheses(route.spacing, hinted)
        self._hinted = hinted
        self._anchored = hinted  # the track descends from a hint or a fix, so aliasing is no doubt
        self._position: Floats | None = None
        self._agreeing = 0
        self._ambiguity = 0.0

    @property
    def kidnap(self) -> float:
        """The probability, for each new keyframe, that the robot is somewhere else altogether."""
        return self._hypotheses.unrest

    def update(self, keyframe: Keyframe, motion: Motion, posterior: Posterior) -> Decision:
        """Take a keyframe, and what the filter made of it."""
        seen, place, hypotheses = posterior.innovation, posterior.place, self._hypotheses
        predicted, z, fixed = seen.predicted, seen.z, self.decision.accepted
        if fixed:  # a good match elsewhere must not speak for this fix
            predicted = predicted * self._within_reach(self._route.poses[seen.cells, :2], motion)
            z = seen.shared_z
        hypotheses.weigh(keyframe, motion, predicted, z, fixed)
        continuous = bool(self._within_reach(place.position[None], motion)[0]) and not motion.blind
        self._position = place.position
        if not continuous or (fixed and motion.suspect and not posterior.confirmed):
            self.reject()
        hypotheses.move(place.position)
        self._ambiguity += AMBIGUITY_RATE * keyframe.novelty * (posterior.aliased - self._ambiguity)
        return self._decide(min(hypotheses.found * float(place.weights.sum()), 1.0), continuous)

    def repeat(self) -> Decision:
        """Take a frame that shows nothing new. It can second a hint, and nothing else."""
        return self._decide(self.decision.confidence, True) if self._hinted else self.decision

    def prove(self, pose: Pose) -> Decision:
        """Take it as known that the robot is at this pose."""
        self._hypotheses.prove()
        self._position, self._agreeing, self._anchored = np.array(pose[:2]), AGREEING, True
        self.decision = Decision(True, self._hypotheses.found, True)
        return self.decision

    def reject(self) -> Decision:
        """Drop the track: what was found before says nothing for what comes next."""
        self._hypotheses.stray(1.0, self.decision.accepted)
        self._agreeing, self._hinted, self._anchored = 0, False, False
        self.decision = replace(self.decision, accepted=False, confidence=0.0)
        return self.decision

    def _within_reach(self, positions: Floats, motion: Motion) -> Bools:
        if self._position is None:
            return np.ones(len(positions), bool)
        distances = np.hypot(*(positions - self._position).T)
        return distances <= motion.reach + JUMP * self._route.spacing

    def _decide(self, confidence: float, continuous: bool) -> Decision:
        self._agreeing += 1
        on_map = self._hypotheses.found + self._hypotheses.astray > ON_MAP
        aliased = not self._anchored and self._ambiguity >= UNAMBIGUOUS
        sure = confidence > KEEP if self.decision.accepted else on_map and confidence > GAIN
        accepted = self._agreeing >= AGREEING and sure and not aliased
        self._anchored |= accepted
        self.decision = Decision(accepted, confidence, continuous, aliased)
        return self.decision


class Hypotheses:
    """Probabilities over the strengths, for a robot found, astray on the map, or off it."""

    def __init__(self, spacing: float, hinted: bool = False) -> None:
        self._spacing = spacing
        start = HINTED if hinted else START
        self._found, self._off = start * STRENGTH_PRIOR, (1 - start) * STRENGTH_PRIOR
        self._astray = np.zeros(len(STRENGTHS))
        self._credit = 1.0 if hinted else FIRST_CREDIT  # weight that may yet count in favour
        self._credited_at: Floats | None = None

    @property
    def found(self) -> float:
        """The probability that the filter is following the robot."""
        return float(self._found.sum())

    @property
    def astray(self) -> float:
        """The probability that it was, and the robot is now somewhere else on the map."""
        return float(self._astray.sum())

    @property
    def unrest(self) -> float:
        """The chance to give the filter, for each new view, of being somewhere else altogether."""
        return CARRIED + CARRIED_ASTRAY * self.astray**2 + CARRIED_OFF * float(self._off.sum())

    def weigh(
        self, view: Keyframe, motion: Motion, predicted: Floats, deviations: Floats, fixed: bool
    ) -> None:
        """Take a view's scores at the cells on which the filter had put `predicted` beforehand."""
        self.stray((STRAY if motion.step is None else STRAY_WITH_ODOMETRY) * view.novelty, fixed)
        self._drift(view.novelty, DEPART + ABSENT * (deviations.max() < STRENGTHS / 2))
        evidence = _log_odds(deviations)
        weight = WEIGHT * view.independence
        rationed = min(weight, self._credit)
        # Staring at one look-alike must not add up, so evidence in favour is rationed by distance.
        odds = np.minimum(*(_expected(evidence, predicted, w) for w in (weight, rationed)))
        favoured = self._found @ odds > self.found
        self._credit = self._credit - rationed if favoured else min(self._credit + weight, 1.0)
        found = self._found * odds
        total = found.sum() + self._astray.sum() + self._off.sum()
        self._found, self._astray, self._off = (
            found / total,
            self._astray / total,
            self._off / total,
        )

    def move(self, position: Floats) -> None:
        """Take the filter's new position: fresh ground may give fresh evidence."""
        start = position if self._credited_at is None else self._credited_at
        spacings = float(np.hypot(*(position - start))) / self._spacing
        if self._credited_at is None or spacings > JITTER:
            self._credit = min(self._credit + VIEWS_PER_SPACING * spacings, 1.0)
            self._credited_at = position

    def prove(self) -> None:
        """The robot is found. How strong its matches are stays as uncertain as it was."""
        strengths = self._found + self._astray + self._off
        self._found, self._astray, self._off = (
            ON_MAP * strengths,
            (1 - ON_MAP) * strengths,
            0 * strengths,
        )

    def stray(self, chance: float, fixed: bool) -> None:
        """Allow for the filter having lost the robot."""
        strayed, self._found = self._found * chance, self._found * (1 - chance)
        # A favourite that was never trusted says nothing, for or against, about being on the map.
        on_map = 1.0 if fixed else self.astray / (self.astray + float(self._off.sum()))
        self._astray = self._astray + on_map * strayed
        self._off = self._off + (1 - on_map) * strayed

    def _drift(self, novelty: float, depart: Floats) -> None:
        found, astray, off = self._found, self._astray, self._off
        changed = found @ NEIGHBOURING - found * NEIGHBOURING.sum(axis=0)
        redrawn = off.sum() * STRENGTH_PRIOR - off
        self._found = found + novelty * (CHANGE * changed + RECOVER * astray + ENTER * off)
        self._astray = astray * (1 - novelty * (RECOVER + depart))
        self._off = off + novelty * (depart * astray + FORGET * redrawn - ENTER * off)


def _log_odds(deviations: Floats) -> Floats:
    """Return (strengths, cells): how much likelier a score is at the true place than by chance."""
    strengths = STRENGTHS[:, None]
    # Gaussians of one width would give the strength itself as the slope; strong matches vary more.
    gain = np.minimum(np.sqrt(strengths) * (deviations - strengths / 2), 1 + CEILING * strengths)
    return np.log(OCCLUDED + (1 - OCCLUDED) * np.exp(gain))


def _expected(evidence: Floats, predicted: Floats, weight: float) -> Floats:
    return np.exp(weight * evidence) @ predicted + max(1 - predicted.sum(), 0) * UNMATCHED**weight
