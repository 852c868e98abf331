"""SE(2) on arrays of poses (..., 3). Headings are added and subtracted without wrapping."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.pose import travelled


def compose(poses: Floats, steps: Floats) -> Floats:
    """Return where each step, given in its pose's own frame, ends."""
    cos, sin = np.cos(poses[..., 2]), np.sin(poses[..., 2])
    ahead, left, turn = np.moveaxis(steps, -1, 0)
    return poses + np.stack([cos * ahead - sin * left, sin * ahead + cos * left, turn], axis=-1)


def between(poses: Floats, others: Floats) -> Floats:
    """Return each of `others` as seen from its pose."""
    cos, sin = np.cos(poses[..., 2]), np.sin(poses[..., 2])
    east, north, turn = np.moveaxis(others - poses, -1, 0)
    return np.stack([cos * east + sin * north, cos * north - sin * east, turn], axis=-1)


def align_rigidly(poses: Floats, source: Floats, target: Floats, lever: float) -> Floats:
    """Move `poses` by the rigid motion that best lays the poses `source` on `target`.

    This is the Kabsch-Umeyama alignment without scale (Umeyama, PAMI 1991). A heading counts as
    much as a point `lever` metres ahead.
    """
    old, new = (side[:, 0] + 1j * side[:, 1] for side in (source, target))
    agreement = np.vdot(old - old.mean(), new - new.mean())
    agreement += lever**2 * np.exp(1j * (target[:, 2] - source[:, 2])).sum()
    before = np.array([old.mean().real, old.mean().imag, 0.0])
    after = np.array([new.mean().real, new.mean().imag, np.angle(agreement)])
    return compose(after, poses - before)


def embed_poses(poses: Floats, lever: float) -> Floats:
    """Return points (n, 4) between which a small turn counts as a move of `lever` m a radian."""
    return np.column_stack([poses[:, :2], lever * np.cos(poses[:, 2]), lever * np.sin(poses[:, 2])])


def interpolate_correction(poses: Floats, rows: Ints, corrected: Floats) -> Floats:
    """Move some `rows` of a track to their corrected poses, and those between in proportion."""
    before = np.searchsorted(rows, np.arange(len(poses)), "right") - 1
    after = np.minimum(before + 1, len(rows) - 1)
    early, late = (
        compose(corrected[side], between(poses[rows[side]], poses)) for side in (before, after)
    )
    along = travelled(poses)
    gone, whole = along - along[rows[before]], along[rows[after]] - along[rows[before]]
    share = np.divide(gone, whole, out=np.zeros(len(poses)), where=whole > 0)
    return early + share[:, None] * (late - early)
