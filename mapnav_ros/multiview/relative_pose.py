"""The pose of an image against keyframes: from matched patches, then from aligned corners.

x, y and yaw are shared by all keyframes. Height, roll and pitch are solved for each one, since
neither drive was quite planar.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Image, Ints
from mapnav_ros.camera import Camera
from mapnav_ros.features.matching import Matches
from mapnav_ros.geometry import between, compose
from mapnav_ros.multiview.alignment import align_corners
from mapnav_ros.multiview.keyframe import Keyframe, Points, cell_pixels
from mapnav_ros.multiview.reprojection import (
    Bearings,
    bearings_of,
    mount_of,
    reproject,
    robust_weights,
    rotations_of,
)
from mapnav_ros.pose import wrap

PATCH_DEVIATION = 0.35  # cells
CORNER_DEVIATION = 0.6  # pixels
# The scale of the robust loss in each iteration, in standard deviations.
PATCH_LOSS, GUESS_LOSS, FINAL_LOSS = (6.0, 4.0, 2.5), (6.0, 3.0), (2.5, 2.0, 2.0)
CORNER_LOSS = (8.0, 3.0, 2.5)
MORE_ITERATIONS, SETTLED = 3, 0.02  # at the last scale, until the mean squared error moves less
INLIER = 2.5  # standard deviations
FEWEST_INLIERS = 12
CHANCE = 0.05  # of the patches with a depth, that agree on some pose at a wrong place
GOOD_GUESS = 0.5  # of the matches: with more agreeing, no other pose can have more
CLEARLY = 1.3  # times the inliers near the guess, that the search must find to overrule it
ALIGNED_KEYFRAMES = 2
SANDWICH = 4.0  # the fit absorbs most of the error of so few groups, and hides it from the estimate
UNCHANGED = 0.4  # of the patches or corners, that match in a scene that has not changed
FEWEST_ALIGNED = 0.2  # of the corners sought; chance alone aligns about 0.03
# A camera is nearly always level with the keyframe's, but a bump or a step can put it far off. So
# its height (m), roll and pitch (rad) get a Cauchy prior, which narrows as the solution settles.
OFF_PLANE = np.array([0.02, 0.004, 0.004])
SEARCH_OFFSETS = np.linspace(-0.6, 0.6, 9)  # of the scene's median depth
BLOCKS = (4, 2)  # of the image, across and down, within which errors are taken to be alike


@dataclass(frozen=True, eq=False)
class Measurement:
    """The pose of the base, in the frame of the keyframes' poses."""

    pose: Floats  # (3,)
    covariance: Floats  # (3, 3)
    inliers: int  # patch matches that agree with it
    aligned: float = 0.0  # the share of the corners in view that agree with it, if they refined it


class _Correspondences(NamedTuple):
    """n points, in the frame of the first guess, and where the image shows them."""

    owners: Ints  # (n,) their keyframes
    origins: Floats  # (n, 3) of those keyframes' cameras
    points: Points
    seen: Bearings
    blocks: Ints  # (n,)


class _Fit(NamedTuple):
    """The camera's x, y and yaw, then its height, roll and pitch against each keyframe."""

    state: Floats  # (3 + 3 k,)
    covariance: Floats  # (3, 3)
    inliers: Bools  # (n,)


def measure_pose(
    keyframes: Sequence[Keyframe],
    matches: Sequence[Matches],
    image: Image | None,
    camera: Camera,
    guess: Floats | None = None,
) -> Measurement | None:
    """Return the pose of an image, or none if too few of its matches agree on one.

    `keyframes` are measurable and the nearest is first; `matches` are to each. `camera` needs
    intrinsics. A `guess` saves the search, unless it leads nowhere.
    """
    problem = _Problem(keyframes, camera)
    patches = problem.patches(matches)
    if len(patches.owners) < FEWEST_INLIERS:
        return None
    known = sum(np.count_nonzero(each.patch_points.deviations) for each in keyframes)
    fewest = max(FEWEST_INLIERS, CHANCE * known)
    coarse = None if guess is None else problem.optimize(patches, problem.start(guess), GUESS_LOSS)
    if coarse is None or coarse.inliers.mean() < GOOD_GUESS:
        searched = problem.optimize(patches, problem.search(patches), PATCH_LOSS)
        # The search tries hundreds of poses, so by chance alone it finds a few inliers more.
        if coarse is None or searched.inliers.sum() > CLEARLY * coarse.inliers.sum():
            coarse = searched
    if coarse.inliers.sum() < fewest:
        return None
    if image is not None and (found := problem.refine(image, coarse.state, coarse.inliers)):
        if guess is not None and found.aligned < UNCHANGED:  # patches may be a window's width off
            other = problem.refine(image, problem.start(guess), coarse.inliers)
            return other if other and other.aligned > found.aligned else found
        return found
    coarse = problem.optimize(patches, coarse.state, FINAL_LOSS)
    inliers = max(int(coarse.inliers.sum()), 1)
    # The fewer patches match, the more the scene has changed, and the more of it may have moved.
    pose, covariance = problem.base_pose(coarse)
    return Measurement(pose, covariance * max(UNCHANGED * known / inliers, 1) ** 2, inliers)


class _Problem:
    """The keyframes, in the frame of the first one's base."""

    def __init__(self, keyframes: Sequence[Keyframe], camera: Camera) -> None:
        self._keyframes, self._camera, self._mount = keyframes, camera, mount_of(camera).position
        self._origin = keyframes[0].pose
        local = between(self._origin, np.array([each.pose for each in keyframes]))
        self._turns = rotations_of(local * (0, 0, 1))
        mounts = np.array([mount_of(each.camera).position for each in keyframes])
        self._cameras = local * (1, 1, 0) + np.einsum("kij,kj->ki", self._turns, mounts)

    def patches(self, matches: Sequence[Matches]) -> _Correspondences:
        """Return the matched patches that have a depth."""
        centres = cell_pixels(self._keyframes[0].cell_centres, self._camera)
        pitch = (centres[-1, -1] - centres[0, 0]) / np.maximum(
            np.array(centres.shape[1::-1]) - 1, 1
        )
        return self._gather(
            [each.patch_points for each in self._keyframes],
            [(each.cells, centres[0, 0] + each.positions * pitch) for each in matches],
            PATCH_DEVIATION * pitch,
        )

    def refine(self, image: Image, state: Floats, inliers: Bools) -> Measurement | None:
        """Return the pose from the corners near where `state` puts them, if enough align."""
        corners, sought = self.corners(image, state)
        needed = max(FEWEST_ALIGNED * sought, 2 * FEWEST_INLIERS)
        if len(corners.owners) < needed:
            return None
        fine = self.optimize(corners, state, CORNER_LOSS)
        if fine.inliers.sum() < needed:
            return None
        aligned, (pose, covariance) = float(fine.inliers.sum() / sought), self.base_pose(fine)
        doubt = max(UNCHANGED / aligned, 1) ** 4  # a few may have aligned on a repeating texture
        return Measurement(pose, covariance * doubt, int(inliers.sum()), aligned)

    def corners(self, image: Image, state: Floats) -> tuple[_Correspondences, int]:
        """Return the corners found near where `state` puts them, and how many were sought."""
        positions, rotations = self._views(state)
        baselines, keyframes = positions - self._cameras, self._keyframes[:ALIGNED_KEYFRAMES]
        aligned = [
            align_corners(each, image, self._camera, baselines[k] @ turn, turn.T @ rotations[k])
            for k, (each, turn) in enumerate(zip(keyframes, self._turns, strict=False))
        ]
        points, found = [each.corner_points for each in keyframes], [each[:2] for each in aligned]
        return self._gather(points, found, CORNER_DEVIATION), sum(each.sought for each in aligned)

    def start(self, pose: Floats) -> Floats:
        """Return the state of a level base at this pose."""
        return self._level(compose(between(self._origin, pose), self._mount * (1, 1, 0)))

    def _level(self, camera: Floats) -> Floats:
        return np.concatenate([camera, np.tile((self._mount[2], 0, 0), len(self._keyframes))])

    def _gather(
        self,
        points: Sequence[Points],
        found: Sequence[tuple[Ints, Floats]],
        deviation: Floats | float,
    ) -> _Correspondences:
        """Join each keyframe's found cells and their pixels, keeping those that have a depth."""
        parts = []
        for owner, (each, (cells, pixels)) in enumerate(zip(points, found, strict=True)):
            known = each.deviations[cells] > 0
            rays, depths, deviations = (values[cells[known]] for values in each)
            owners = np.full(len(rays), owner)
            parts.append((owners, pixels[known], rays @ self._turns[owner].T, depths, deviations))
        owners, pixels, *joined = map(np.concatenate, zip(*parts, strict=True))
        lens = self._camera.intrinsics
        assert lens is not None
        block = np.clip(pixels / (lens.width, lens.height), 0, 0.999) * BLOCKS // 1
        seen = bearings_of(self._camera, pixels, deviation)
        blocks = (block @ (1, BLOCKS[0])).astype(int)
        return _Correspondences(owners, self._cameras[owners], Points(*joined), seen, blocks)

    def _views(self, state: Floats) -> tuple[Floats, Floats]:
        """Return the camera's position (k, 3) and its base's rotation, against each keyframe."""
        own = state[3:].reshape(-1, 3)
        shared = np.broadcast_to(state[:3], own.shape)
        return (
            np.column_stack([shared[:, :2], own[:, 0]]),
            rotations_of(np.column_stack([own[:, 1:], shared[:, 2]])),
        )

    def search(self, found: _Correspondences) -> Floats:
        """Return a first state, by a Hough vote on yaw at a grid of positions."""
        _, origins, (rays, depths, _), seen, _ = found
        scene = 1 / max(float(np.median(depths)), 1e-2)
        grid = np.stack(np.meshgrid(SEARCH_OFFSETS, SEARCH_OFFSETS, 0), axis=-1).reshape(-1, 1, 3)
        grid = self._cameras[0] + scene * grid
        x, y, z = np.moveaxis(rays - depths[:, None] * (grid - origins), -1, 0).astype(np.float32)
        width = INLIER / float(np.median(np.linalg.norm(seen.tangents, axis=-1)))  # rad
        level = np.abs(np.arctan2(z, np.hypot(x, y)) - np.arcsin(seen.rays[:, 2])) < 1.5 * width
        yaws = (np.arctan2(y, x) - np.arctan2(seen.rays[:, 1], seen.rays[:, 0])) % (2 * np.pi)
        count = int(2 * np.pi / width)
        bins = (yaws * (count / 2 / np.pi)).astype(int) % count + count * np.arange(len(x))[:, None]
        votes = np.bincount(bins[level], minlength=count * len(x)).reshape(len(x), count)
        place, yaw = np.divmod((votes + np.roll(votes, 1, axis=1)).argmax(), count)
        return self._level(np.array([*grid[place, 0, :2], wrap(2 * np.pi * yaw / count)]))

    def optimize(self, found: _Correspondences, state: Floats, scales: Sequence[float]) -> _Fit:
        """Iteratively reweighted least squares, under a loss that narrows as it converges."""
        owners, origins, (rays, depths, deviations), seen, blocks = found
        count = len(self._keyframes)
        scene = 1 / max(float(np.median(depths)), 1e-2)
        level = self._level(state[:3])
        mine = (owners[:, None] == np.arange(count))[:, None, :, None]
        for iteration, scale in enumerate([*scales, *[scales[-1]] * MORE_ITERATIONS], 1):
            wider = (scale / FINAL_LOSS[-1]) ** 2
            off_plane = (np.tile(wider * OFF_PLANE, count) ** 2 + (state - level)[3:] ** 2) / 2
            precision = 1 / np.concatenate([[scene**2, scene**2, 1.0], off_plane])
            positions, rotations = self._views(state)
            errors, by_pose, by_depth = reproject(
                rays, depths, positions[owners] - origins, rotations[owners], seen
            )
            # Roll and pitch turn about the base's own axes.
            by_pose[..., 3:5] = by_pose[..., 3:5] @ rotations_of(state[:3] * (0, 0, 1))[:2, :2]
            rows = np.concatenate([errors[..., None], by_pose], axis=-1)
            rows = _whiten(rows, by_depth * deviations[:, None])
            errors = rows[..., 0]
            own = (mine * rows[..., None, 3:6]).reshape(len(rows), 2, -1)
            jacobian = np.concatenate([rows[..., [1, 2, 6]], own], axis=-1)
            squares = errors[:, 0] ** 2 + errors[:, 1] ** 2
            weighted = jacobian * robust_weights(squares, scale)[:, None, None]
            hessian = weighted.reshape(-1, len(state)).T @ jacobian.reshape(-1, len(state))
            inverse = np.linalg.inv(hessian + np.diag(precision))
            pulls = np.einsum("nij,ni->nj", weighted, errors)
            change = -inverse @ (pulls.sum(axis=0) + precision * (state - level))
            state = state + change
            if iteration >= len(scales) and change @ hessian @ change < SETTLED * len(errors):
                break
        errors = errors + jacobian @ change
        inliers = errors[:, 0] ** 2 + errors[:, 1] ** 2 < INLIER**2
        # Points err alike within a block of the image, and within a keyframe, whose own pose is
        # not exact. So the cluster-robust sandwich estimate of each grouping is added.
        groups = [
            blocks == np.arange(np.prod(BLOCKS))[:, None],
            owners == np.arange(count)[:, None],
        ]
        shifts = np.vstack(groups) @ pulls @ inverse[:, :3]
        return _Fit(state, inverse[:3, :3] + SANDWICH * shifts.T @ shifts, inliers)

    def base_pose(self, fit: _Fit) -> tuple[Floats, Floats]:
        """Return the pose of the base and its covariance, in the frame of the keyframes' poses."""
        camera = compose(self._origin, fit.state[:3])
        pose = compose(camera, -self._mount * (1, 1, 0))
        to_map = rotations_of(self._origin * (0, 0, 1))
        to_map[:2, 2] = camera[1] - pose[1], pose[0] - camera[0]
        return pose, to_map @ fit.covariance @ to_map.T


def _whiten(rows: Floats, doubt: Floats) -> Floats:
    """Shrink rows (n, 2, m) along the error (n, 2) that each point's uncertain depth can make."""
    root = np.sqrt(1 + np.einsum("ni,ni->n", doubt, doubt))
    along = np.einsum("ni,nij->nj", doubt / (root * (root + 1))[:, None], rows)
    return rows - doubt[..., None] * along[:, None]
