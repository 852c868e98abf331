"""The depths of a frame's corners, from the frames around it on the same drive.

Each cell's best corner (Shi and Tomasi, CVPR 1994) is tracked both ways by pyramidal Lucas-Kanade.
A small bundle adjustment then finds the depths. Odometry gives it the scale, and each frame may
tilt and bounce.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from mapnav_ros.arrays import Bools, Floats, Image, Ints, unit
from mapnav_ros.drive import Drive
from mapnav_ros.features.images import decode_grey
from mapnav_ros.geometry import between
from mapnav_ros.multiview.reprojection import (
    Bearings,
    bearings_of,
    mount_of,
    pixels_of,
    rays_of,
    reproject,
    robust_weights,
    rotations_of,
)
from mapnav_ros.pose import wrap

WINDOW = 11  # pixels: the side of the square that is tracked
WEAKEST_CORNER = 2e-5  # of OpenCV's minimum eigenvalue: below it lies only sensor noise
STEPS = 3  # frames tracked in each direction
FIRST_STEP = 0.1  # of the landmark spacing
FLOW = 8.0  # pixels of parallax that each later step aims for
LARGEST_TURN = 0.2  # rad in one step, and
MOST_FRAMES = 200  # frames, that a step may span
TRACK_DEVIATION = 0.5  # pixels
NEAREST = 0.3  # m: the prior on inverse depth, which decides it only without parallax
SCALE_DEVIATION = 0.03  # of a depth, from odometry's own scale
LOSS_SCALES = (30.0, 10.0, 5.0, 3.0, 3.0, 3.0)  # standard deviations, for each iteration
OUTLIER = 3.0  # standard deviations
MISFIT = 5.0  # standard deviations by which the images may disagree with odometry


class Structure(NamedTuple):
    """One corner for each of c cells, as `Keyframes` holds them."""

    corners: Ints  # (c, 2) pixels
    inverse_depths: Floats  # (c, 2) 1/m and its standard deviation, which is zero if unknown


class Sighting(NamedTuple):
    """The corners, as another frame saw them."""

    pose: Floats  # (3,) of that frame's base, seen from the keyframe's
    pixels: Floats  # (n, 2)
    found: Bools  # (n,)


def find_structure(drive: Drive, frame: int, spacing: float) -> Structure:
    """Return the corners and depths of one frame of a drive that has images and intrinsics."""
    assert drive.cell_centres is not None
    image = decode_grey(drive.images[frame])
    corners, strong = _find_corners(image, drive.cell_centres)
    depths = np.zeros((len(corners), 2))
    pixels = corners[strong].astype(np.float32)
    sightings = [
        sighting
        for direction in (-1, 1)
        for sighting in _track(drive, frame, direction, image, pixels, FIRST_STEP * spacing)
    ]
    if sightings:
        depths[strong] = _adjust(drive, pixels, sightings)
    return Structure(corners, depths)


def _find_corners(image: Image, cell_centres: Floats) -> tuple[Ints, Bools]:
    """Return each cell's best pixel (c, 2), and whether it can be tracked."""
    size, margin = np.array(image.shape[::-1]), WINDOW // 2 + 1
    strength = np.zeros(image.shape, np.float32)
    inner = np.s_[margin:-margin, margin:-margin]
    strength[inner] = cv2.cornerMinEigenVal(image, 5)[inner]
    centres = np.rint(cell_centres.reshape(-1, 2) * size - 0.5).astype(int)
    half = size // cell_centres.shape[1::-1] // 2
    xs, ys = (
        np.clip(centres[:, axis, None] + np.arange(-half[axis], half[axis] + 1), 0, size[axis] - 1)
        for axis in range(2)
    )
    cells = strength[ys[:, :, None], xs[:, None, :]].reshape(len(centres), -1)
    row, column = np.divmod(cells.argmax(axis=1), xs.shape[1])
    index = np.arange(len(centres))
    return np.column_stack([xs[index, column], ys[index, row]]), cells.max(axis=1) > WEAKEST_CORNER


def _track(
    drive: Drive, frame: int, direction: int, image: Image, pixels: Floats, step: float
) -> Iterator[Sighting]:
    """Follow the pixels through later or earlier frames, starting with a `step` in metres."""
    camera, size = drive.camera, np.array(image.shape[::-1])
    found, rays = np.ones(len(pixels), bool), rays_of(camera, pixels)
    flow, here = np.zeros_like(rays), frame  # the change of each ray with a metre driven
    for _ in range(STEPS):
        there, driven = _next_frame(drive, here, direction, step)
        if there == here or not found.any():
            return
        pose = between(drive.poses[frame], drive.poses[there])
        pose[2] = wrap(pose[2])
        turn = rotations_of(pose * (0, 0, 1))
        guess = pixels_of(camera, (rays + driven * flow) @ turn)
        found = found & _inside(guess, size)
        following = decode_grey(drive.images[there])
        if not found.any():
            return
        tracked, status, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
            *(image, following, pixels[found], guess[found].astype(np.float32)),
            winSize=(WINDOW, WINDOW),
            maxLevel=3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        good = (status.ravel() > 0) & _inside(np.asarray(tracked, float), size)
        found[found] = good
        pixels = pixels.copy()
        pixels[found] = tracked[good]
        yield Sighting(pose, pixels, found)

        before, rays = rays, rays_of(camera, pixels) @ turn.T
        if driven > step / 2 and found.any():  # not a turn on the spot
            moved = (rays - before) * found[:, None]
            flow = moved / driven
            parallax = np.median(np.linalg.norm(moved[found], axis=1)) * camera.intrinsics.fx  # type: ignore[union-attr]
            step = driven * float(np.clip(FLOW / max(parallax, 1e-3), 1, 3))
        image, here = following, there


def _next_frame(drive: Drive, frame: int, direction: int, step: float) -> tuple[int, float]:
    """Return the frame about `step` metres on, or before a turn or a jump; and its distance."""
    here, distance = frame, 0.0
    for there in range(frame + direction, frame + direction * MOST_FRAMES, direction):
        if not 0 <= there < len(drive) or drive.jumps[max(here, there)]:
            break
        x, y, turn = drive.poses[there] - drive.poses[frame]
        if here != frame and (np.hypot(x, y) > 1.25 * step or abs(wrap(turn)) > LARGEST_TURN):
            break
        here, distance = there, float(np.hypot(x, y))
    return here, distance


def _inside(pixels: Floats, size: Ints) -> Bools:
    return np.asarray(((pixels >= WINDOW // 2) & (pixels < size - WINDOW // 2)).all(axis=-1))


def _adjust(drive: Drive, pixels: Floats, sightings: list[Sighting]) -> Floats:
    """Return inverse depths and deviations (n, 2), by Gauss-Newton on the Schur complement."""
    camera = drive.camera
    poses, tracks, found = map(np.array, zip(*sightings, strict=True))
    rays, seen = rays_of(camera, pixels), bearings_of(camera, tracks, TRACK_DEVIATION)
    position, angles = mount_of(camera).position, poses * (0, 0, 1)
    baselines = poses * (1, 1, 0) + rotations_of(angles) @ position - position
    expected = np.hstack([baselines, angles])  # (f, 6)
    precision = _odometry_deviations(poses).ravel() ** -2
    views, depths = expected.copy(), _first_depths(rays, expected, seen, found)
    for scale in LOSS_SCALES:
        errors, by_pose, by_depth = reproject(
            rays, depths, views[:, None, :3], rotations_of(views[:, None, 3:]), seen
        )
        squares = (errors**2).sum(axis=-1)
        weights = (found * robust_weights(squares, scale))[..., None]
        by_view = (weights[..., None] * by_pose).reshape(len(views), -1, 6).transpose(0, 2, 1)
        own = (weights * by_depth**2).sum(axis=(0, 2)) + NEAREST**2
        pull = (weights * by_depth * errors).sum(axis=(0, 2)) + NEAREST**2 * depths
        mixed = np.einsum("fni,fnij->fjn", weights * by_depth, by_pose).reshape(-1, len(rays))
        hessian = np.diag(precision) - mixed / own @ mixed.T
        for view, block in enumerate(by_view @ by_pose.reshape(len(views), -1, 6)):
            hessian[6 * view : 6 * view + 6, 6 * view : 6 * view + 6] += block
        gradient = (by_view @ errors.reshape(len(views), -1, 1)).ravel() - mixed @ (pull / own)
        change = -np.linalg.solve(hessian, gradient + precision * (views - expected).ravel())
        views, depths = views + change.reshape(-1, 6), depths - (pull + change @ mixed) / own

    agree = found & (squares < OUTLIER**2)
    deviations = np.hypot(own**-0.5, SCALE_DEVIATION * depths)
    # A track that went wrong is kept for the frames before, if there are enough of them.
    sound = (agree.sum(axis=0) >= min(2, len(views))) & (2 * agree.sum(axis=0) > found.sum(axis=0))
    behind = sound & (depths < -OUTLIER * deviations)
    misfit = np.median((precision * (views - expected).ravel() ** 2).reshape(-1, 6).sum(axis=1))
    if misfit > MISFIT**2 or 3 * behind.sum() > sound.sum():
        return np.zeros((len(rays), 2))
    return np.column_stack([np.maximum(depths, 0), deviations]) * (sound & ~behind)[:, None]


def _first_depths(rays: Floats, views: Floats, seen: Bearings, found: Bools) -> Floats:
    """Triangulate linearly, taking odometry at its word."""
    turned = np.einsum("fij,fnj->fni", rotations_of(views[:, 3:]), seen.rays)
    normals, wanted = np.cross(turned, views[:, None, :3]), np.cross(turned, unit(rays))
    sums = [(found[..., None] * normals * other).sum(axis=(0, 2)) for other in (wanted, normals)]
    return np.clip(sums[0] / (sums[1] + 1e-6), 0, 1 / NEAREST)


def _odometry_deviations(poses: Floats) -> Floats:
    """Return how far (f, 6) a camera may be from where planar odometry puts it."""
    driven, turned = np.hypot(poses[:, 0], poses[:, 1]), np.abs(poses[:, 2])
    planar = 0.01 + 0.05 * driven + 0.3 * turned  # m; the last for a mount that is not known
    height = 0.03 + 0.1 * driven  # m: steps, slopes, and a camera that is not quite level
    tilt = np.full(len(poses), np.radians(1.5))
    return np.column_stack([planar, planar, height, tilt, tilt, np.radians(0.5) + 0.08 * turned])
