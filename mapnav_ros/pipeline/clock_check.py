"""Holding the camera's clock against odometry's: in a recording, and in a live stream."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from mapnav_ros.calibration.clock import ClockEstimate, estimate_offset
from mapnav_ros.calibration.clock_evidence import (
    REMEMBERED,
    SPANS,
    FlowLog,
    SmallImage,
    StreamLog,
    estimate_recorded,
    small_image,
)
from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.io.source import Source
from mapnav_ros.pipeline.findings import Finding, Severity, announce

CONFIRMED = 0.15  # s: a standard deviation below which the clocks are said to agree
ESTIMATE_EVERY, IN_DOUBT_EVERY = 25, 5  # images; an estimate costs as much as tracking five
LEAP, LEAP_IMAGES = 1.0, 10  # s by which so many images in a row come earlier or later than usual
PAUSE = 60.0  # s without tracking, once the clocks are seen to agree


def check_clock(source: Source, crop: Sequence[float]) -> tuple[Source, Finding]:
    """Return the source with its images on odometry's clock, and what was found."""
    if not (source.has_images and source.estimate_clock_offset and source.retimed):
        return source, Finding("clock", Severity.UNKNOWN, "not checked")
    # A bag's stream has the camera's own stamps. Other sources have had the setting added.
    frames, added = (
        (source.unpaired, source.clock_offset) if source.unpaired else (source.frames, 0)
    )
    estimate, delivery = estimate_recorded(frames, added, source.camera, crop)
    finding = describe_clock(estimate, source.clock_offset, delivery)
    if estimate.needed:
        source = source.retimed(finding.figures["clock_offset"])
    return source, finding


def synchronized(source: Source, crop: Sequence[float], teaching: bool) -> Source:
    """Correct the source's clock and say so. What is in doubt is refused only for teaching."""
    source, finding = check_clock(source, crop)
    if finding.severity is Severity.FAILURE and not teaching:
        finding = replace(finding, severity=Severity.WARNING)
    announce(source.name, [finding])
    return source


def describe_clock(estimate: ClockEstimate, in_force: float, delivery: float) -> Finding:
    """Put in words what the images' stamps need beyond the offset that is in force."""
    total = round(in_force + estimate.offset, 2)
    known = estimate.needed or estimate.deviation < CONFIRMED
    figures = {
        "clock_offset": total if known else None,
        "deviation": estimate.deviation if known else None,
        "delivery": delivery,
    }
    stamped = f"{abs(delivery):.1f} s {'before' if delivery > 0 else 'after'}"
    if estimate.needed:
        severity, cure = Severity.WARNING, f"synchronize them, or set clock_offset to {total:.2f}"
        text = (
            f"by the images' motion, the camera's clock is {abs(total):.2f} s "
            f"{'behind' if total > 0 else 'ahead of'} odometry's, which is corrected"
        )
    elif estimate.ambiguous:
        severity = Severity.FAILURE
        text = (
            f"images are stamped {stamped} the odometry that comes with them, and no start, stop "
            "or turn shows whether the clocks differ or one stream is only delivered late"
        )
        cure = (
            f"if they differ, set clock_offset to {in_force + delivery:.1f}; if the stamps are "
            "right, set estimate_clock_offset to false"
        )
    elif known:
        severity, cure = Severity.OK, ""
        text = f"the clocks agree: {estimate.offset:+.2f} +- {estimate.deviation:.2f} s"
    else:
        severity, cure = Severity.UNKNOWN, "record a few starts, stops and turns"
        text = "the motion does not show whether the clocks agree"
    if estimate.late:
        text += (
            f"; {'images come' if delivery > 0 else 'odometry comes'} {abs(delivery):.1f} s late"
        )
    return Finding("clock", severity, text, cure, figures)


class ClockMonitor:
    """Watches a live stream. `hear` is quick; `examine` may run on one other thread."""

    def __init__(self) -> None:
        self._start_again()

    def _start_again(self) -> None:
        self._stream, self._flows = StreamLog(REMEMBERED), FlowLog(REMEMBERED)
        self._previous: SmallImage | None = None
        self._heard: dict[bool, float] = {}  # the last stamp of an image, and of a pose
        self._lags: deque[float] = deque(maxlen=LEAP_IMAGES)
        self._usual_lag: float | None = None
        self._next_image, self._examined = -math.inf, 0
        self._settled = False  # the motion has explained the delivery, even if long ago

    def hear(self, frame: Frame) -> bool:
        """Take a pose, or an image under its own stamp. Return whether to `examine` it."""
        is_image = frame.read_image is not None
        if frame.stamp < self._heard.get(is_image, -math.inf) or self._was_set(frame, is_image):
            self._start_again()
        self._heard[is_image] = frame.stamp
        self._stream.add(frame)
        wanted = is_image and len(self._heard) == 2 and frame.stamp >= self._next_image
        if wanted:
            self._next_image = frame.stamp + SPANS[0]
        return wanted

    def examine(
        self, frame: Frame, in_force: float, camera: Camera, crop: Sequence[float]
    ) -> Finding | None:
        """Track an image. Now and then, return what the stream so far says of the clocks."""
        stream, flows, seen = self._stream, self._flows, small_image(frame, camera, crop)
        flows.add(self._previous, seen)
        self._previous = seen
        self._examined += 1
        delivery = stream.delivery(in_force)
        every = IN_DOUBT_EVERY if delivery and not self._settled else ESTIMATE_EVERY
        if self._examined % every or (odometer := stream.odometer()) is None:
            return None
        estimate = estimate_offset(flows.motion(in_force), odometer, delivery)
        finding = describe_clock(estimate, in_force, delivery)
        if finding.severity is Severity.FAILURE and self._settled:
            return None
        self._settled |= estimate.late
        agree = estimate.deviation < CONFIRMED / 2 and not (estimate.hinted or estimate.needed)
        if agree and self._examined > ESTIMATE_EVERY:
            self._next_image = frame.stamp + PAUSE
        return finding

    def _was_set(self, frame: Frame, is_image: bool) -> bool:
        """Tell whether one clock was set, after which the older motion would mislead."""
        if not is_image or len(self._heard) < 2:
            return False
        lag = frame.stamp - self._heard[False]
        self._lags.append(lag)
        if len(self._lags) == self._lags.maxlen and self._usual_lag is None:
            self._usual_lag = statistics.median(self._lags)
        usual = self._usual_lag
        return usual is not None and all(abs(each - usual) > LEAP for each in self._lags)
