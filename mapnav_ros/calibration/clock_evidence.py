"""Gathering what `clock` compares, from images and poses in the order in which they came."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from mapnav_ros.arrays import Floats, Image, Ints
from mapnav_ros.calibration.clock import (
    MIN_PAIRS,
    ORDINARY_DELAY,
    ClockEstimate,
    ImageMotion,
    OdometryProfile,
    estimate_offset,
)
from mapnav_ros.calibration.egomotion import egomotion
from mapnav_ros.calibration.optical_flow import Flow, shrunk, track
from mapnav_ros.calibration.sampling import systematic_sample
from mapnav_ros.camera import Camera, Intrinsics
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.features.images import check_image, cropped, is_blank

SPANS = (0.15, 2.5)  # s between the images of a pair
POSE_PERIOD = 0.015  # s; faster odometry is thinned, so that its noise is not taken for motion
# Too narrow a guess only scales the turns; too wide a one confuses them with sideways steps.
FIELD_GUESS = math.radians(65)
FRAMES_PER_PAIR, FIRST_PAIRS, SECOND_PAIRS = 5, (60, 200), 800
FRAME_SPACING = 0.1  # m; about what a teach drive is thinned to
NEARBY = 3.0  # s around a change in odometry's motion, in which images are preferred
REMEMBERED = 60.0  # s of a live stream


class StreamLog:
    """The poses so far, and how the stamps of arriving images stood to theirs."""

    def __init__(self, seconds: float = math.inf) -> None:
        """Only about `seconds` are remembered."""
        self._poses: deque[tuple[float, ...]] = _memory(seconds / POSE_PERIOD)
        self._lags: deque[float] = _memory(seconds / 2)
        self._newest_pose: float | None = None  # unless an image has come since
        self._jumped, self._period = False, 0.0

    def add(self, frame: Frame) -> None:
        """Take an image, a pose, or both."""
        if frame.pose is not None:
            self._jumped |= frame.jumped
            self._newest_pose = frame.stamp
            if not self._poses or frame.stamp > self._poses[-1][0] + POSE_PERIOD:
                self._period = frame.stamp - self._poses[-1][0] if self._poses else 0.0
                self._poses.append((frame.stamp, *frame.pose, self._jumped))
                self._jumped = False
        if frame.read_image is not None and self._newest_pose is not None:
            self._lags.append(self._newest_pose - frame.stamp)
            self._newest_pose = None

    def odometer(self) -> OdometryProfile | None:
        """Return the poses, if there are enough."""
        rows = np.array(self._poses.copy())
        return OdometryProfile(rows[:, 0], rows[:, 1:4], rows[:, 4] > 0) if len(rows) > 1 else None

    def delivery(self, offset: float) -> float:
        """Return the seconds by which images, with `offset` added, are older than the newest pose.

        That is zero unless it is steady, and more than ordinary delays explain.
        """
        if len(lags := self._lags.copy()) < MIN_PAIRS:
            return 0.0
        low, middle, high = (lag - offset for lag in statistics.quantiles(lags))
        # The newest pose may be a whole period old when an image comes.
        beyond = middle > ORDINARY_DELAY or middle < -ORDINARY_DELAY - self._period
        return middle if beyond and high - low < abs(middle) / 2 else 0.0


class SmallImage(NamedTuple):
    """An image at the size at which it is tracked."""

    stamp: float
    image: Image
    lens: Intrinsics


def small_image(frame: Frame, camera: Camera, crop: Sequence[float]) -> SmallImage | None:
    """Decode and shrink a frame's image, unless it shows nothing."""
    assert frame.read_image is not None
    try:
        check_image(image := frame.read_image())
    except InputError:
        return None
    small, size = shrunk(cropped(image, crop)), image.shape[1::-1]
    lens = Intrinsics.pinhole(size[0], size[1], FIELD_GUESS)
    with suppress(InputError):
        lens = camera.intrinsics_at(*size) or lens
    lens = lens.cropped(crop).resized(*small.shape[::-1])
    return None if is_blank(small) else SmallImage(frame.stamp, small, lens)


class FlowLog:
    """How the images moved, pair by pair."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._rows: deque[tuple[float, ...]] = _memory(seconds / SPANS[0])
        self._pending: list[tuple[float, float, Flow]] = []  # are fitted together, for speed
        self._lens: Intrinsics | None = None

    def add(self, first: SmallImage | None, second: SmallImage | None) -> None:
        """Track one image into another, if they make a pair."""
        if first and second and 0 < second.stamp - first.stamp < SPANS[1]:
            if second.lens != self._lens:
                self._fit()
            self._lens = second.lens
            self._pending.append((first.stamp, second.stamp, track(first.image, second.image)))

    def motion(self, offset: float) -> ImageMotion:
        """Return the pairs in order, with `offset` seconds added to their stamps."""
        self._fit()
        rows = np.array(sorted(self._rows)).reshape(-1, 6)
        return ImageMotion(rows[:, :2] + offset, rows[:, 2:5], rows[:, 5])

    def _fit(self) -> None:
        if self._pending and self._lens:
            pixels = np.array([flow.pixels for _, _, flow in self._pending])
            rotations = egomotion(pixels, self._lens).rotations.tolist()
            for (start, end, flow), rotation in zip(self._pending, rotations, strict=True):
                self._rows.append((start, end, *rotation, flow.magnitude))
        self._pending = []


def estimate_recorded(
    frames: Callable[[], Iterator[Frame]], offset: float, camera: Camera, crop: Sequence[float]
) -> tuple[ClockEstimate, float]:
    """Return what a recording needs beyond `offset`, and what its delivery suggests.

    A sample of the images is tracked, and many more only if it hints at an offset.
    """
    stream, stamps = StreamLog(), []
    for frame in _until_restart(frames()):
        stream.add(frame)
        stamps += [frame.stamp] * (frame.read_image is not None)
    delivery = stream.delivery(offset)
    odometer, chain = stream.odometer(), _chain(stamps)
    if odometer is None or len(chain) <= MIN_PAIRS:
        return ClockEstimate(), delivery
    times = np.array(stamps)[chain] + offset
    spans = np.column_stack([times[:-1], times[1:]])
    weights = 1 / len(spans) + _interest(spans, odometer) + _interest(spans + delivery, odometer)
    weights *= np.diff(times) < SPANS[1]
    kept = min(len(stamps), odometer.moved / FRAME_SPACING)

    flows, estimate = FlowLog(), ClockEstimate()
    for count in (int(np.clip(kept / FRAMES_PER_PAIR, *FIRST_PAIRS)), SECOND_PAIRS):
        if len(chosen := systematic_sample(weights, count)):
            weights[chosen] = 0
            _track_pairs(_until_restart(frames()), chain, chosen, camera, crop, flows)
            estimate = estimate_offset(flows.motion(offset), odometer, delivery)
        if not (estimate.hinted or (delivery and not estimate.late)):
            break
    return estimate, delivery


def _memory(count: float) -> deque[Any]:
    return deque(maxlen=int(count) if math.isfinite(count) else None)


def _until_restart(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Stop where a clock runs backwards, as in a bag that was played in a loop."""
    last: dict[bool, int] = {}
    for frame in frames:
        is_image = frame.read_image is not None
        if frame.nanoseconds >= last.get(is_image, frame.nanoseconds):
            last[is_image] = frame.nanoseconds
            yield frame
        elif last[is_image] - frame.nanoseconds > SPANS[1] * 1e9:
            return


def _chain(stamps: Sequence[float]) -> Ints:
    """Return the numbers of images that are each a span after the one before."""
    chain: list[int] = []
    for number, stamp in enumerate(stamps):
        if not chain or stamp >= stamps[chain[-1]] + SPANS[0]:
            chain.append(number)
    return np.array(chain)


def _interest(spans: Floats, odometer: OdometryProfile) -> Floats:
    """Weigh pairs by how much odometry's turn rate and speed change near them."""
    seconds = np.diff(spans)[:, 0]
    turned, moved = np.nan_to_num(odometer.over(spans)) / seconds
    width = 2 * round(NEARBY / 2 / np.median(seconds)) + 1
    interest = np.zeros(len(spans))
    for signal in (turned, np.minimum(moved, odometer.usual_speed / 2)):
        change = uniform_filter1d(np.abs(np.gradient(uniform_filter1d(signal, 3))), width).clip(0)
        interest += change / (change.sum() + 1e-6) / 2
    return interest


def _track_pairs(
    frames: Iterator[Frame],
    chain: Ints,
    chosen: Ints,
    camera: Camera,
    crop: Sequence[float],
    flows: FlowLog,
) -> None:
    firsts, seconds = set(chain[chosen].tolist()), set(chain[chosen + 1].tolist())
    previous, end = None, max(seconds)
    for number, frame in enumerate(each for each in frames if each.read_image is not None):
        if number in firsts or number in seconds:
            seen = small_image(frame, camera, crop)
            if number in seconds:
                flows.add(previous, seen)
            previous = seen
        if number == end:
            return
