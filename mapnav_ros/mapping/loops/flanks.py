"""A true revisit ends where the two passes part. Look-alikes end while the passes run on."""

import numpy as np
from scipy.spatial.distance import cdist

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.loops.places import Places
from mapnav_ros.mapping.loops.rigid import carry, sights
from mapnav_ros.mapping.loops.sequences import Revisit

FLANK = 40  # places examined beyond each end
END_PAIRS = 10  # that say how the passes lie at an end
TOGETHER = 2.0  # spacings between passes that have not parted
TOGETHER_TURN = 0.35  # rad
UNLIKE = 0.4  # of the revisit's own likeness
# A lorry may hide a few views, so it takes this many unlike places, and this share of the rest.
FEWEST_UNLIKE = 8
UNLIKE_SHARE = 0.2


def contradicted(places: Places, revisit: Revisit) -> bool:
    """Tell whether the passes keep to the same ground beyond the ends, yet see other things."""
    later, earlier = revisit.later, revisit.earlier
    usual = places.likeness(later, earlier).mean()
    flanks = (
        _flank(places, later[:END_PAIRS], earlier[:END_PAIRS], end=0, onwards=-1),
        _flank(places, later[-END_PAIRS:], earlier[-END_PAIRS:], end=-1, onwards=1),
    )
    unlike = sum(len(flank) for flank in flanks if len(flank) and flank.mean() < UNLIKE * usual)
    return unlike >= max(FEWEST_UNLIKE, UNLIKE_SHARE * len(later))


def _flank(places: Places, later: Ints, earlier: Ints, end: int, onwards: int) -> Floats:
    """Return the best likeness of each earlier place that the later pass goes on to meet."""
    beyond = later[end] + onwards * np.arange(1, FLANK + 1)
    piece = places.piece_of(later[end])
    beyond = beyond[(piece[0] <= beyond) & (beyond <= piece[-1])]
    ground = places.piece_of(earlier[end])
    ground = ground[places.within(ground, earlier[end], FLANK) & ~np.isin(ground, earlier)]
    if not (len(beyond) and len(ground)):
        return np.empty(0)

    reach = TOGETHER * places.spacing
    laid = carry(places.poses[beyond], places.poses[later], places.poses[earlier], places.spacing)
    sides = (sights(poses, reach / TOGETHER_TURN) for poses in (laid, places.poses[ground]))
    meets = cdist(*sides) <= reach
    parted = np.cumsum(~meets.any(axis=1)) > TOGETHER
    rows, columns = np.nonzero(meets & ~parted[:, None])
    best = np.full(len(ground), -1.0)
    np.maximum.at(best, columns, places.likeness(beyond[rows], ground[columns]))
    return best[np.unique(columns)]
