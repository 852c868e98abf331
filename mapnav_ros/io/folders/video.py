"""A video file, which has no poses and so serves for localizing."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import cv2

from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.io.limits import check_image_size
from mapnav_ros.io.messages.pixels import to_image
from mapnav_ros.io.source import Source, fingerprint

logger = logging.getLogger(__name__)

MAX_COUNT = 10**8
WHOLE = 0.9  # of the frames that a video claims, which is only an estimate


def open_video(path: Path, frame_rate: float) -> Source:
    """Open a video. Its frames carry its own times, unless `frame_rate` is set."""
    with _capture(path) as capture:
        try:
            sides = (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
            check_image_size(*(int(capture.get(side)) for side in sides))
        except FrameError as error:
            raise InputError(f"{path}: {error}") from None
        count, own_rate = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.get(cv2.CAP_PROP_FPS)
        if not capture.grab():
            raise _unreadable(path)
    period = 1 / (frame_rate or (own_rate if 0 < own_rate < math.inf else 1.0))
    estimate = int(count) if 1 <= count < MAX_COUNT else 1

    def frames() -> Iterator[Frame]:
        seconds, read = -period, 0
        with _capture(path) as capture:
            while (result := capture.read())[0]:
                own = capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
                seconds = own if not frame_rate and max(seconds, 0) < own else seconds + period
                yield Frame(round(seconds * 1e9), None, partial(to_image, result[1], "bgr", 0))
                read += 1
        if read < WHOLE * estimate:
            logger.warning("%s is cut short or damaged: %d of %d frames", path, read, estimate)

    return Source(path, estimate, frames, fingerprint([path], frame_rate))


@contextmanager
def _capture(path: Path) -> Iterator[cv2.VideoCapture]:
    capture = cv2.VideoCapture(str(path.absolute()))  # so that FFmpeg takes it for no address
    try:
        if not capture.isOpened():
            raise _unreadable(path)
        yield capture
    finally:
        capture.release()


def _unreadable(path: Path) -> InputError:
    return InputError(
        f"the video {path} is damaged, or this OpenCV lacks its codec; convert it to MJPEG or "
        "to a folder of images"
    )
