"""Verifying places by matching patches: does the view fit where it is expected, or one other place?

A score is the share of patches that match on one shift. Each threshold is a multiple of what the
map's own landmarks, or this drive's own views, score against places that they do not show.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Bools, Ints
from mapnav_ros.camera import Camera
from mapnav_ros.features.matching import Shift, match_patches, vote_shift
from mapnav_ros.geometry import between
from mapnav_ros.landmark_map import LandmarkMap, on_same_level
from mapnav_ros.localization.adjacency import Adjacency
from mapnav_ros.localization.place_match import KeyframeMatch, PlaceMatch, Query
from mapnav_ros.localization.scale import evenly
from mapnav_ros.localization.socp.fusion import Gaussian
from mapnav_ros.multiview.keyframe import Keyframe
from mapnav_ros.pose import Pose, wrap

NEAREST = 3  # landmarks that a place is matched against
APART = 2.5  # landmark spacings from which two landmarks are different places
TURN_LEVER = 2.0  # spacings that a radian of heading counts as, in choosing landmarks
SAMPLED_PAIRS = 96  # of the map's landmarks, for its statistics
CHANCE_MATCHES = 4.0  # that agree between any two views, where the map is too small to tell
FIT = 2.3  # times a view's median score at a wrong place, for it to fit the expected one
MEASURED_FIT = 1.3  # the same, where its measured pose also agrees with odometry
PROOF = 3.2  # times the map's 90th percentile between different places, for a fix from one view
KIDNAP_PROOF = 1.5  # times that after a fix, as driving off the map is likelier than a kidnap
UNIQUE = 2.0  # times the score of any other place, for that fix
UNIQUE_ALIGNED = 2.5  # or times its share of aligned corners
BETTER_NEARBY = 1.3  # times the expected place's score, for one close to it to take its place
PROOF_ALIGNED = 0.35  # share of corners that is proof too: ten times what chance aligns
WEAKEST = 0.25  # of the usual score of verified views: after strong matches, a weak one is none
BACKGROUND_VIEWS = 15  # over which that score, and the one at wrong places, are medians
SHARPNESS = 3  # the power of the scores that weighs neighbouring landmarks
ZOOM_NOISE = 0.1  # standard deviation of the logarithm of a zoom
CACHED_KEYFRAMES = 64


class Expectation(NamedTuple):
    """Where the robot should be."""

    pose: Pose
    landmark: int  # any near it on the graph
    margin: float  # the least that the view must score there, as a share of its best elsewhere
    predicted: Gaussian | None = None  # by odometry, from measured poses


class Verification(NamedTuple):
    """What one view shows."""

    match: PlaceMatch | None  # the place that it verifies
    expected: bool = False  # that is the expected place; otherwise the view alone proves it
    confidence: float = 0.0
    aliased: bool = False  # it verifies at several places, and at none that is expected
    elsewhere: bool = False  # it looks like another place, and not like the expected one
    untaught: bool = False  # by odometry, the camera has a view that no landmark there shows
    likeliest: KeyframeMatch | None = None  # the best match, verified or not


class Verifier:
    """Matches queries against a map that has keyframes."""

    def __init__(self, site: LandmarkMap) -> None:
        assert site.keyframes is not None
        self._site, self._spacing, keyframes = site, site.spacing, site.keyframes
        self._keyframe = lru_cache(CACHED_KEYFRAMES)(
            lambda landmark: Keyframe.of(keyframes, landmark, site.poses[landmark])
        )
        ends = site.edges.ends
        self._neighbours = Adjacency(ends.ravel(), ends[:, ::-1].ravel(), len(site))
        random = np.random.RandomState(0)
        self._decoys = random.permutation(len(site))
        pairs = random.randint(len(site), size=(SAMPLED_PAIRS, 2))
        wrong = [shift.score for shift in self._shifts(pairs[self._apart(*pairs.T)])]
        chance = CHANCE_MATCHES / keyframes.mean[..., 0].size
        self._wrong, high = np.maximum(np.percentile(wrong or [0], (50, 90)), (chance, 2 * chance))
        self._proof = PROOF * high
        driven = ends[site.edges.driven]
        driven = driven[evenly(len(driven), SAMPLED_PAIRS // 3)]
        adjacent = self._shifts(driven)
        self._adjacent = max(
            float(np.median([each.score for each in adjacent] or [0])), self._proof
        )
        # The metres ahead that enlarge the view by a factor of e, by least squares.
        zooms = np.log([shift.zoom for shift in adjacent])
        ahead = between(site.poses[driven[:, 0]], site.poses[driven[:, 1]])[:, 0]
        self._zoom_length = float(
            ahead @ zooms / (zooms @ zooms + ZOOM_NOISE**2 * (len(zooms) + 1))
        )
        self.reset()

    def reset(self) -> None:
        """Forget what was learnt of this drive's views."""
        self._background = deque([self._wrong] * (BACKGROUND_VIEWS // 3), BACKGROUND_VIEWS)
        self._usual: deque[float] = deque(maxlen=BACKGROUND_VIEWS)
        self._aligning: deque[bool] = deque(maxlen=BACKGROUND_VIEWS)
        self._count = 0

    def verify(
        self, query: Query, expectation: Expectation | None, retrieve: Callable[[], Ints]
    ) -> Verification:
        """Match the expected place and, unless that settles it, the landmarks from `retrieve`."""
        near = expectation and self._match_near(query, expectation, [expectation.landmark])
        if near and expectation and self._settles(near, expectation.predicted):
            return self._verified(near, self._wrong, expected=True)
        candidates = retrieve()
        if near and expectation:
            # Another pass over the same ground may be linked to this one only far from here.
            apart = self._apart(candidates, near.parts[0].landmark)
            starts = [near.parts[0].landmark, *candidates[~apart]]
            near = self._match_near(query, expectation, starts, near)
            if not near.measurable:  # then its score is all that says how far along the robot is
                near = self._match_around(query, *near.parts)
            elif near.shows(expectation.pose, self._spacing):
                near = self._best_nearby(near, candidates[~apart])
            elif expectation.predicted:
                return self._verify_untaught(near, expectation.predicted)
            candidates = candidates[apart]
        rivals = [self._match(query, landmark) for landmark in candidates.tolist()]
        rivals.sort(key=lambda rival: -rival.shift.score)
        rival = rivals[0].shift.score if rivals else 0.0
        likeliest = near.best if near else next(iter(rivals), None)
        background = self._update_background(query, likeliest)
        if near and expectation and self._fits(near, expectation, rival, background):
            return self._verified(near, background, expected=True)
        places = self._proven_places(query, rivals, near)
        if len(places) == 1:
            return self._verified(places[0], background, expected=False)
        elsewhere = bool(
            near and near.score < FIT * background and rival > UNIQUE * max(near.score, background)
        )
        return Verification(None, aliased=bool(places), elsewhere=elsewhere, likeliest=likeliest)

    def locate(self, match: PlaceMatch) -> Pose:
        """Return where on the taught line a view lies, by scores and zooms alone."""
        poses = np.array([part.keyframe.pose for part in match.parts])
        scores, zooms = np.array([(part.shift.score, part.shift.zoom) for part in match.parts]).T
        weights = scores**SHARPNESS + 1e-12
        weights /= weights.sum()
        x, y = (weights @ poses[:, :2]).tolist()
        pose = Pose(x, y, float(np.angle(weights @ np.exp(1j * poses[:, 2]))))
        # The weights already lean towards the view, so the zoom counts half.
        return pose.then(Pose(self._zoom_length * float(weights @ np.log(zooms)) / 2, 0.0))

    def _settles(self, near: PlaceMatch, predicted: Gaussian | None) -> bool:
        """Say whether the view is proof of the expected place, so that no other need be tried.

        The score plays no part: no one shift fits a view that is turned well away, as in a bend.
        """
        return near.aligned >= PROOF_ALIGNED and (predicted is None or near.agrees_with(predicted))

    def _verify_untaught(self, near: PlaceMatch, predicted: Gaussian) -> Verification:
        """Let a view that no landmark is sure to show confirm odometry, but never overrule it.

        Its true place offers little to match, so any look-alike would win.
        """
        background = self._update_background(near.query, near.best)
        if near.score > MEASURED_FIT * background and near.agrees_with(predicted):
            return self._verified(near, background, expected=True)
        return Verification(None, untaught=True, likeliest=near.best)

    def _best_nearby(self, near: PlaceMatch, others: Ints) -> PlaceMatch:
        """Return the expected place, or one close to it that fits clearly better.

        The robot may have slid or been lifted a little. Measured from the expected pose, a view
        along a corridor would then seem to bear that pose out.
        """
        others = np.setdiff1d(others, [part.landmark for part in near.parts])
        matched = [*near.parts, *(self._match(near.query, each) for each in others.tolist())]
        moved = self._match_around(near.query, *matched)
        if moved.score > BETTER_NEARBY * near.score:
            return moved
        can_align = any(self._aligning) or not self._aligning  # else it is not worth the time
        is_proven = can_align and moved.aligned >= max(PROOF_ALIGNED, UNIQUE * near.aligned)
        return moved if is_proven else near

    def _fits(
        self, near: PlaceMatch, expectation: Expectation, rival: float, background: float
    ) -> bool:
        """Say whether the view bears out the expected place. Odometry's support lowers the bar."""
        weakly = near.score > max(MEASURED_FIT * background, rival / UNIQUE)
        if weakly and expectation.predicted and near.agrees_with(expectation.predicted):
            return True
        usual = float(np.median(self._usual or [0.0]))
        if near.score < max(FIT * background, expectation.margin * rival, WEAKEST * usual):
            return False
        if near.measurable and near.score < self._proof:  # then it must give as good a pose as ever
            found = near.measurement
            if found is None or np.trace(found.covariance[:2, :2]) > self._spacing**2:
                return False
            # In a light in which corners align, a weak view whose corners do not is another place.
            return bool(found.aligned) or 2 * sum(self._aligning) <= len(self._aligning)
        return True

    def _verified(self, place: PlaceMatch, background: float, expected: bool) -> Verification:
        self._usual.append(place.score)
        self._aligning.append(bool(place.aligned))
        confidence = place.score**2 / (place.score**2 + background**2)
        return Verification(place, expected, confidence, likeliest=place.best)

    def _proven_places(
        self, query: Query, rivals: Sequence[KeyframeMatch], near: PlaceMatch | None
    ) -> list[PlaceMatch]:
        """Return the place that the view shows beyond doubt, then any that it may show as well."""
        if not rivals or rivals[0].shift.score < MEASURED_FIT * self._wrong:
            return []
        least = min(rivals[0].shift.score, self._adjacent) / UNIQUE
        places = [self._match_around(query, each) for each in rivals if each.shift.score >= least]
        places += [near] if near else []
        best = max(places, key=lambda place: place.score)
        proof = self._proof * (KIDNAP_PROOF if self._usual else 1)
        if best.score < proof and best.aligned < PROOF_ALIGNED:
            return []
        # Between identical corridors, the score depends on where their landmarks happen to stand.
        # So any place counts that matches as well as one landmark matches the next.
        least = min(best.score / UNIQUE, self._adjacent)
        places = [best] + [
            place
            for place in places
            if place.score > least and self._apart(place.best.landmark, best.best.landmark)
        ]
        if len(places) > 1:
            first, second, *_ = sorted(places, key=lambda place: -place.aligned)
            if first.aligned >= max(PROOF_ALIGNED, UNIQUE_ALIGNED * second.aligned):
                return [first]
        return places

    def _match(self, query: Query, landmark: int) -> KeyframeMatch:
        keyframe = self._keyframe(landmark)
        matches = match_patches(keyframe.patches, query.patches)
        return KeyframeMatch(landmark, keyframe, matches, vote_shift(matches, query.patches.shape))

    def _match_near(
        self,
        query: Query,
        expectation: Expectation,
        starts: Sequence[int],
        known: PlaceMatch | None = None,
    ) -> PlaceMatch:
        """Match the landmarks nearest to the expected pose, walking there along the graph."""
        pose, around, nearest = expectation.pose, np.array(starts), -1
        while True:
            for _ in range(2):
                around = np.union1d(around, self._neighbours.of(around)[1])
            gaps = self._site.poses[around] - pose
            turns = TURN_LEVER * self._spacing * wrap(gaps[:, 2])
            around = around[np.argsort(gaps[:, 0] ** 2 + gaps[:, 1] ** 2 + turns**2)[:NEAREST]]
            if around[0] == nearest:
                if known and around.tolist() == [part.landmark for part in known.parts]:
                    return known
                return PlaceMatch(query, [self._match(query, int(each)) for each in around], pose)
            nearest = around[0]

    def _match_around(self, query: Query, *known: KeyframeMatch) -> PlaceMatch:
        """Climb from the best known landmark to a local best, and return it with its neighbours."""
        tried = {each.landmark: each for each in known}
        best = max(known, key=lambda each: each.shift.score)
        while True:
            around = self._neighbours.of(np.array([best.landmark]))[1].tolist()
            tried |= {each: self._match(query, each) for each in around if each not in tried}
            parts = [best, *(tried[each] for each in set(around) - {best.landmark})]
            parts.sort(key=lambda part: -part.shift.score)
            if parts[0] is best:
                return PlaceMatch(query, parts[:NEAREST])
            best = parts[0]

    def _update_background(self, query: Query, likeliest: KeyframeMatch | None) -> float:
        """Match one landmark that is far off, and return the median of the last such scores."""
        decoy = int(self._decoys[self._count % len(self._decoys)])
        self._count += 1
        if likeliest and self._apart(decoy, likeliest.landmark):
            self._background.append(self._match(query, decoy).shift.score)
        return max(float(np.median(self._background)), self._wrong / 2)

    def _shifts(self, pairs: Ints) -> list[Shift]:
        return [
            self._match(Query(self._keyframe(second).patches, None, Camera()), first).shift
            for first, second in pairs.tolist()
        ]

    def _apart(self, landmarks: Ints | int, others: Ints | int) -> Bools:
        site = self._site
        gaps = np.linalg.norm(site.positions[landmarks] - site.positions[others], axis=-1)
        apart = gaps > APART * self._spacing
        if site.heights is not None:
            apart = apart | ~on_same_level(site.heights[landmarks], site.heights[others])
        return apart
