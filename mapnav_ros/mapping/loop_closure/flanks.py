"""A true revisit ends where the two passes part. Look-alikes end while the passes run on."""

import numpy as np
from scipy.spatial.distance import cdist

from mapnav_ros.arrays import Ints
from mapnav_ros.geometry import align_rigidly, embed_poses
from mapnav_ros.mapping.loop_closure.places import Places
from mapnav_ros.mapping.loop_closure.sequences import Revisit

FLANK = 40  # places examined beyond each end
END_PAIRS = 10  # that say how the passes lie at an end
SAME_VIEW = 1.25  # spacings within which two poses should see the same
SAME_VIEW_TURN = 0.25  # rad
PARTED = 3.0  # spacings
FIRM, UNLIKE = 0.6, 0.4  # of the revisit's usual likeness
# A lorry may hide a few views, so it takes this many unlike places, and this share of the rest.
FEWEST_UNLIKE = 8
UNLIKE_SHARE = 0.1


def contradicted(places: Places, revisit: Revisit) -> bool:
    """Tell whether the passes keep to the same ground beyond the ends, yet see other things."""
    likeness = places.likeness(revisit.later, revisit.earlier)
    usual = float(np.median(likeness))
    # A sequence trails off into its flanks, so they are taken from its last firm pairs.
    later, earlier = (
        revisit.later[likeness >= FIRM * usual],
        revisit.earlier[likeness >= FIRM * usual],
    )
    bar = UNLIKE * usual
    before = _unlike_places(places, later[:END_PAIRS][::-1], earlier[:END_PAIRS][::-1], bar)
    after = _unlike_places(places, later[-END_PAIRS:], earlier[-END_PAIRS:], bar)
    return before + after >= max(FEWEST_UNLIKE, UNLIKE_SHARE * int(np.ptp(later)))


def _unlike_places(places: Places, later: Ints, earlier: Ints, bar: float) -> int:
    """Count the places past the last pair that share their ground, if less alike than `bar`."""
    beyond = later[-1] + np.sign(later[-1] - later[0]) * np.arange(1, FLANK + 1)
    piece = places.piece_of(later[-1])
    beyond = beyond[(piece[0] <= beyond) & (beyond <= piece[-1])]
    ground = places.piece_of(earlier[-1])
    ground = ground[places.within(ground, earlier[-1], FLANK)]

    laid = align_rigidly(
        places.poses[beyond], places.poses[later], places.poses[earlier], places.spacing
    )
    lever = SAME_VIEW * places.spacing / SAME_VIEW_TURN
    gaps = (
        cdist(embed_poses(laid, lever), embed_poses(places.poses[ground], lever)) / places.spacing
    )
    together = np.logical_and.accumulate(gaps.min(axis=1) <= PARTED)
    rows, columns = np.nonzero((gaps <= SAME_VIEW) & together[:, None] & ~np.isin(ground, earlier))
    if not len(rows):
        return 0
    # Landmarks are sparser than places, so each is judged by the place that suits it best.
    best = np.full(len(ground), -1.0)
    np.maximum.at(best, columns, places.likeness(beyond[rows], ground[columns]))
    return int(np.ptp(rows)) + 1 if best[np.unique(columns)].mean() < bar else 0
