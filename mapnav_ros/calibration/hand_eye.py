"""The camera's field of view and its angles on the base, from a drive with known poses.

This is hand-eye calibration for planar motion. The images turn about the base's z axis, and by
as much as the base does only if the focal length is right. They travel as the base travels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from mapnav_ros.arrays import Bools, Floats, Ints, unit
from mapnav_ros.calibration.egomotion import Egomotion, egomotion
from mapnav_ros.calibration.optical_flow import shrunk, track
from mapnav_ros.calibration.sampling import systematic_sample
from mapnav_ros.camera import Intrinsics, Mount
from mapnav_ros.drive import Drive
from mapnav_ros.features.images import decode_grey
from mapnav_ros.geometry import between
from mapnav_ros.pose import travelled

FRAMES_PER_PAIR, PAIRS = 3, (50, 200)  # a pair costs a fifth of describing a frame
BASELINE, SWING = 0.25, 0.04  # m or rad between a pair's images: enough to see, and to track
TURNS = (math.radians(0.7), math.radians(25))  # of a pair; less is shake, more is not tracked
MIN_PAIRS = 5
MIN_TURNED = math.radians(20)  # over all pairs
TURN_TOLERANCE = 0.25  # of a pair's turn, within which its images agree with it
TURN_SCALE_ERROR = 0.03  # standard deviation of odometry's, which images cannot tell from zoom
BIAS_SHARE = 0.4  # of the unexplained turning, which may be a bias that no average removes
MAX_CURVATURE = 0.1  # rad/m; in a tighter bend, a camera ahead of the axle swings sideways
MIN_PARALLAX = 0.4  # px
TRAVEL_TOLERANCE = math.radians(20)
MIN_ROLL = math.radians(2)
FIRST_GUESS, FIELDS = math.radians(80), (math.radians(20), math.radians(150))
COARSE_ZOOM, COARSE_PAIRS, FINE_ZOOM = 1.25, 12, 1.08  # of the search for the focal length
MAJORITY = 0.6  # of the pairs must agree with an estimate
MAX_FOCAL_ERROR = 0.08
NO_CROP = (0.0, 0.0, 0.0, 0.0)
ROUNDS = 5  # of reweighting


class Doubt(Enum):
    """Why a drive does not give its field of view."""

    FEW_TURNS = "the drive turns too little"
    UNTRACKED = "the images cannot be followed through the turns"
    NOISY = "the images follow the turns only loosely"
    UNRELATED = "the images do not turn when the poses do"
    VERTICAL = "the camera looks along the axis of the turns"


@dataclass(frozen=True)
class HandEye:
    """What a drive shows of its camera."""

    lens: Intrinsics | None  # of `Drive.images`: the given one, or a pinhole, zoomed to fit
    focal_error: float = math.inf  # standard deviation, as a fraction of the focal length
    doubt: Doubt | None = None  # why `lens` is None
    up: Floats | None = None  # (3,) the base's z axis in the camera's body axes
    mount: Mount | None = None  # the given one, turned to fit. Its roll is seen only with `up`.
    mount_error: float = math.inf  # standard deviation, rad

    def field_of_view(self, crop: Sequence[float] = NO_CROP) -> tuple[float, float]:
        """Return that of the whole image and its standard deviation, in degrees."""
        assert self.lens is not None
        whole = uncropped(self.lens, crop)
        wider = _zoomed(whole, 1 - self.focal_error).field_of_view
        return math.degrees(whole.field_of_view), math.degrees(wider - whole.field_of_view)


@dataclass(frozen=True)
class _Turns:
    up: Floats
    axis_error: float  # rad
    excess: Floats  # for each pair, the logarithm of the images' turn over the base's
    agreement: float  # the share of the turning that is within TURN_TOLERANCE
    cost: float
    zoom_error: float = math.inf


def calibrate(drive: Drive, crop: Sequence[float] = NO_CROP) -> HandEye:
    """Compare the motion of a sample of the drive's images, cropped by `crop`, with its poses."""
    poses = np.column_stack([drive.positions, np.unwrap(drive.poses[:, 2])])
    first, second = _choose_pairs(poses, drive.jumps)
    if len(first) < MIN_PAIRS:
        return HandEye(None, doubt=Doubt.FEW_TURNS)
    steps = between(poses[first], poses[second])
    small = {index: shrunk(decode_grey(drive.images[index])) for index in {*first, *second}}
    pixels = np.array(
        [track(small[i], small[j]).pixels for i, j in zip(first, second, strict=True)]
    )
    height, width = decode_grey(drive.images[first[0]]).shape
    assumed = drive.camera.intrinsics or _first_guess(width, height, crop)
    tracked = assumed.resized(*small[first[0]].shape[::-1])
    given = drive.camera.mount or Mount()

    zoom, turns = _fit_zoom(pixels, steps, tracked)
    motion = egomotion(pixels, _zoomed(tracked, zoom))
    if isinstance(turns, Doubt):
        return HandEye(None, math.inf, turns, None, *_fit_mount(motion, steps, None, given))
    unexplained = _unexplained(motion, steps, turns)
    if unexplained > 2 * TURN_TOLERANCE and turns.agreement < MAJORITY:
        return HandEye(None, doubt=Doubt.UNRELATED)
    if unexplained > TURN_TOLERANCE or turns.agreement < MAJORITY:
        return HandEye(None, doubt=Doubt.NOISY)
    mount = _fit_mount(motion, steps, turns, given)
    error = math.hypot(turns.zoom_error, BIAS_SHARE * unexplained)
    if error > MAX_FOCAL_ERROR:
        doubt = Doubt.VERTICAL if abs(turns.up[0]) > math.sqrt(0.5) else Doubt.NOISY
        return HandEye(None, math.inf, doubt, turns.up, *mount)
    return HandEye(_zoomed(assumed, zoom), error, None, turns.up, *mount)


def uncropped(lens: Intrinsics, crop: Sequence[float]) -> Intrinsics:
    """Return the calibration of the whole image, from that of what `crop` leaves."""
    left, top, right, bottom = crop
    width, height = round(lens.width / (1 - left - right)), round(lens.height / (1 - top - bottom))
    cx, cy = lens.cx + left * width, lens.cy + top * height
    return replace(lens, width=width, height=height, cx=cx, cy=cy)


def _first_guess(width: int, height: int, crop: Sequence[float]) -> Intrinsics:
    """A pinhole whose axis goes through the middle of the whole image."""
    whole = uncropped(Intrinsics.pinhole(width, height, FIRST_GUESS), crop)
    centred = Intrinsics.pinhole(whole.width, whole.height, FIRST_GUESS)
    return centred.cropped(crop).resized(width, height)


def _choose_pairs(poses: Floats, jumps: Bools) -> tuple[Ints, Ints]:
    """Pair frames a baseline apart: half of them in turns, and half anywhere."""
    # Smoothed, since choosing the pairs whose own noise is greatest would overstate the turns.
    heading = uniform_filter1d(poses[:, 2], 5, mode="nearest")
    turned = np.r_[0, np.cumsum(np.abs(np.diff(heading)))]
    progress = travelled(poses) / BASELINE + turned / SWING
    second = np.minimum(np.searchsorted(progress, progress + 1), len(poses) - 1)
    turn, run = poses[second, 2] - poses[:, 2], np.cumsum(jumps)
    usable = (run[second] == run) & (progress[second] > progress) & (np.abs(turn) < TURNS[1])
    usable[:-1] &= np.diff(poses, axis=0).any(axis=1)  # of frames at rest, only the last
    turning = np.abs(heading[second] - heading) * usable
    weights = usable / max(usable.sum(), 1) + turning / max(turning.sum(), 1e-9)
    first = systematic_sample(weights, int(np.clip(len(poses) / FRAMES_PER_PAIR, *PAIRS)))
    return first, second[first]


def _fit_zoom(pixels: Floats, steps: Floats, lens: Intrinsics) -> tuple[float, _Turns | Doubt]:
    """Scale the focal length until the images turn by as much as the poses."""
    turning = np.abs(steps[:, 2]) > TURNS[0]
    tracked = turning & np.isfinite(pixels[:, 0, 0, 0])
    for chosen, doubt in ((turning, Doubt.FEW_TURNS), (tracked, Doubt.UNTRACKED)):
        if chosen.sum() < MIN_PAIRS or np.abs(steps[chosen, 2]).sum() < MIN_TURNED:
            return 1.0, doubt
    pixels, angles = pixels[tracked], steps[tracked, 2]

    def fit(zoom: float, rows: Ints | slice = slice(None)) -> _Turns:
        return _fit_turns(egomotion(pixels[rows], _zoomed(lens, zoom)).rotations, angles[rows])

    # Too long a focal length shrinks the turns of a camera that looks ahead, and swells those of
    # one that looks sideways. So it is searched for, and not found by dividing by the excess.
    least, most = (lens.width / 2 / math.tan(angle / 2) / lens.fx for angle in FIELDS[::-1])
    zooms = COARSE_ZOOM ** np.arange(*np.round(np.log([least, most]) / np.log(COARSE_ZOOM)))
    few = systematic_sample(np.abs(angles), COARSE_PAIRS)
    zoom = min(zooms.tolist(), key=lambda zoom: fit(zoom, few).cost)
    turns = fit(zoom)
    for _ in range(2):  # Newton's method for each pair, on logarithms
        slopes = (fit(zoom * FINE_ZOOM).excess - turns.excess) / math.log(FINE_ZOOM)
        slopes = np.copysign(np.maximum(np.abs(slopes), 0.1), slopes)
        roots = -turns.excess / slopes
        step = _weighted_median(roots, np.abs(angles))
        zoom *= math.exp(np.clip(step, -math.log(COARSE_ZOOM), math.log(COARSE_ZOOM)))
        turns = fit(zoom)
    sensitivity = min(_weighted_median(np.abs(slopes), np.abs(angles)), 1.0)
    error = math.hypot(_median_error(roots - step, angles), TURN_SCALE_ERROR / sensitivity)
    return zoom, replace(turns, zoom_error=error)


def _fit_turns(rotations: Floats, angles: Floats) -> _Turns:
    """Find the axis about which the images turn, and by how much more than the base they do."""
    gains, weights = rotations / angles[:, None], np.abs(angles)
    up = unit(np.array([_weighted_median(part, weights) for part in gains.T]))
    excess = np.log(np.maximum(gains @ up, 0.01))
    wobble = np.linalg.norm(np.cross(unit(gains), up), axis=1)
    cost = weights @ np.minimum(np.abs(excess), 2 * TURN_TOLERANCE)
    agreement = np.average(np.abs(excess) < TURN_TOLERANCE, weights=weights)
    return _Turns(up, _median_error(wobble, angles), excess, float(agreement), float(cost))


def _unexplained(motion: Egomotion, steps: Floats, turns: _Turns) -> float:
    """By how much the images' turn misses in a usual pair, straight or not, over a usual turn.

    Where that is large, the turning pairs have agreed by chance.
    """
    angles, seen = np.abs(steps[:, 2]), np.isfinite(motion.parallax)
    misses = np.abs(motion.rotations @ turns.up - steps[:, 2])[seen]
    return float(np.median(misses) / _weighted_median(angles[seen], angles[seen]))


def _median_error(misses: Floats, angles: Floats) -> float:
    """The standard error of a median over pairs that are weighted by their turns."""
    weights = np.abs(angles)
    spread = 1.48 * _weighted_median(np.abs(misses), weights)
    return float(1.25 * spread * np.linalg.norm(weights) / weights.sum())


def _fit_mount(
    motion: Egomotion, steps: Floats, turns: _Turns | None, given: Mount
) -> tuple[Mount | None, float]:
    """Lay the images' directions of travel on the base's (Wahba's problem), robustly."""
    straight = np.abs(steps[:, 2]) < MAX_CURVATURE * np.hypot(*steps[:, :2].T)
    used = straight & (np.nan_to_num(motion.parallax) > MIN_PARALLAX)
    if used.sum() < MIN_PAIRS:
        return None, math.inf
    # A chord leans into its bend on the base and in the images alike.
    on_base, in_images = unit(steps[used] * (1, 1, 0)), motion.directions[used]
    rotation, misses = _align(on_base, in_images, given.rotation[2])
    if turns is not None:  # their axis settles the roll, where it clearly differs
        rolled = _align(on_base, in_images, turns.up)
        if (rolled[0] * rotation.inv()).magnitude() > MIN_ROLL + 3 * turns.axis_error:
            rotation, misses = rolled
    if np.mean(misses < TRAVEL_TOLERANCE) < MAJORITY:
        return None, math.inf
    roll, pitch, yaw = rotation.as_euler("xyz").tolist()
    error = _median_error(misses, np.ones_like(misses))
    return given._replace(roll=roll, pitch=pitch, yaw=yaw), error


def _align(on_base: Floats, in_images: Floats, up: Floats) -> tuple[Rotation, Floats]:
    """Return the rotation from the camera to the base, and by how much each direction misses."""
    targets, sources = np.vstack([on_base, (0, 0, 1)]), np.vstack([in_images, up])
    weights = np.ones(len(on_base))
    for _ in range(ROUNDS):
        lightly_up = np.r_[weights, weights.sum() / 20]
        rotation = Rotation.align_vectors(targets, sources, lightly_up)[0]
        misses = np.linalg.norm(rotation.apply(in_images) - on_base, axis=1)
        weights = 1 / (1 + (misses / (np.median(misses) + 1e-6)) ** 2)
    return rotation, misses


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, reached, values[order]))


def _zoomed(lens: Intrinsics, zoom: float) -> Intrinsics:
    return replace(lens, fx=lens.fx * zoom, fy=lens.fy * zoom)
