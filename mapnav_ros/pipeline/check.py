"""All that can be checked of a recording without a network: whether it would make a good map."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice

import cv2
import numpy as np

from mapnav_ros.arrays import Image
from mapnav_ros.calibration.image_quality import ImageQuality, image_quality
from mapnav_ros.camera import Camera, Intrinsics
from mapnav_ros.drive import Drive, Frame
from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.features.images import check_image, cropped, grey, is_blank, resized
from mapnav_ros.features.observation import WORKING_PIXELS
from mapnav_ros.io.source import Source
from mapnav_ros.pipeline.camera_check import check_camera
from mapnav_ros.pipeline.clock_check import check_clock
from mapnav_ros.pipeline.findings import Finding, Severity
from mapnav_ros.pipeline.progress import counted
from mapnav_ros.pose import travelled, wrap

MAX_FRAMES = 1500  # that are looked at; a test recording is short
COMMON = 0.2  # of the frames: a fault in fewer of them leaves enough good ones
BLURRED = 0.5  # a smear of about five pixels of the 320 at which images are matched
DARK, CLIPPED = 0.12, 0.4  # mean brightness; share of the pixels that are black or white
SLOW_IMAGES, SLOW_ODOMETRY = 2.0, 5.0  # Hz
LOST = 0.1  # of a stream's messages
SHORT = 2.0  # m
WIDE_TURN = np.radians(25)  # between frames, across which corners are not tracked


@dataclass
class Report:
    """What mapping would assume of a recording, and what was found in it."""

    assumptions: Mapping[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    sample: Image | None = None  # a frame as it is decoded, before any crop
    measurable: bool = False  # its map would give poses to drive by

    @property
    def severity(self) -> Severity:
        """That of the worst finding."""
        return max(finding.severity for finding in self.findings)


def check_recording(
    open_source: Callable[[bool], Source], crop: Sequence[float], progress: bool = False
) -> Report:
    """Check what `open_source(True)` opens to teach; failing that, its images alone (False)."""
    report = Report()
    with _warnings_as_findings(report.findings):
        for teaching, subject in ((True, "odometry"), (False, "source")):
            try:
                _check(open_source(teaching), teaching, crop, progress, report)
                break
            except InputError as error:
                earlier = [each for each in report.findings if each.text == str(error)]
                report.findings[:] = [each for each in report.findings if each not in earlier]
                report.findings.append(Finding(subject, Severity.FAILURE, str(error)))
    return report


def _check(
    source: Source, teaching: bool, crop: Sequence[float], progress: bool, report: Report
) -> None:
    report.assumptions, findings = source.assumptions, report.findings
    if not source.has_images:
        text = "it holds ready descriptors: they can be mapped, but give no measured pose"
        findings.append(Finding("images", Severity.WARNING, text, "record images to drive by"))
        return
    if teaching:
        findings += _check_rates(source)
        source, clock = check_clock(source, crop)
        findings.append(clock)
    footage = _Footage(crop)
    total = min(source.count, MAX_FRAMES)
    for frame in counted(islice(source.frames(), MAX_FRAMES), "checking", total, "frame", progress):
        footage.add(frame)
    findings.append(footage.decoding())
    if not footage.frames:
        return
    report.sample = footage.sample
    findings += [_check_blur(footage.qualities), _check_exposure(footage.qualities)]
    if teaching:
        drive = footage.drive(source)
        findings.append(_check_motion(drive))
        drive, of_camera = check_camera(drive, crop, source.odom_axes)
        findings += of_camera
        if drive.camera.intrinsics is None:
            text = "the map would recognize places, but give no pose to drive by"
            # A calibration that is given and cannot be used means that something is set wrong.
            calibrated = source.camera.intrinsics or source.camera.field_of_view
            severity = Severity.FAILURE if calibrated else Severity.WARNING
            findings.append(Finding("pose", severity, text, drive.unmeasured_reason))
        report.measurable = drive.camera.intrinsics is not None


class _Footage:
    """The usable frames, shrunk as mapping shrinks them."""

    def __init__(self, crop: Sequence[float]) -> None:
        self._crop = crop
        self.frames: list[Frame] = []
        self.qualities: list[ImageQuality] = []
        self.sample: Image | None = None
        self._jpegs: list[bytes] = []
        self._size = self._small = (0, 0)
        self._faults: Counter[str] = Counter()
        self._first_fault, self._jumped = "", False

    def add(self, frame: Frame) -> None:
        self._jumped |= frame.jumped
        try:
            image = self._read(frame)
        except FrameError as error:
            self._faults[error.cause] += 1
            self._first_fault = self._first_fault or str(error)
            return
        self.frames.append(replace(frame, read_image=None, jumped=self._jumped))
        self._jumped = False
        self.qualities.append(image_quality(image))
        self._jpegs.append(cv2.imencode(".jpg", image)[1].tobytes())

    def _read(self, frame: Frame) -> Image:
        assert frame.read_image is not None
        check_image(image := frame.read_image())
        seen = grey(cropped(image, self._crop))
        if is_blank(seen):
            raise FrameError(
                "blank", "the image is black or blank; check the lens and the exposure"
            )
        if not (count := len(self.frames)):
            scale = min((WORKING_PIXELS / seen.size) ** 0.5, 1.0)
            width, height = (max(round(side * scale), 1) for side in seen.shape[::-1])
            self._size, self._small = (image.shape[1], image.shape[0]), (width, height)
        if count & (count - 1) == 0:  # the last power of two is well into the drive
            self.sample = image.copy()
        return resized(seen, self._small)

    def decoding(self) -> Finding:
        usable, lost = len(self.frames), self._faults.total()
        figures = {"usable": usable, "unusable": dict(self._faults), "size": self._size}
        if usable and not lost:
            which = f"the first {usable}" if usable == MAX_FRAMES else usable
            text = f"{which} of {self._size[0]} x {self._size[1]} pixels, all usable"
            return Finding("frames", Severity.OK, text, "", figures)
        severity = Severity.WARNING if usable > lost else Severity.FAILURE
        text = f"{lost} of {usable + lost} cannot be used; the first: {self._first_fault}"
        return Finding("frames", severity, text if lost else "there are none", "", figures)

    def drive(self, source: Source) -> Drive:
        lens: Intrinsics | None = None
        try:
            whole, reason = source.camera.intrinsics_at(*self._size), ""
            lens = whole and whole.cropped(self._crop).resized(*self._small)
        except InputError as error:
            reason = str(error)
        return Drive(
            source.name,
            stamps=np.array([frame.stamp for frame in self.frames]),
            poses=np.array([frame.pose for frame in self.frames]),
            descriptors=np.empty((len(self.frames), 0)),
            jumps=np.array([frame.jumped for frame in self.frames]),
            camera=Camera(lens, source.camera.mount),
            images=self._jpegs,
            unmeasured_reason=reason,
        )


def _check_rates(source: Source) -> Iterator[Finding]:
    """Only a bag holds its streams as they were published."""
    if source.unpaired is None:
        return
    stamps: dict[bool, list[float]] = {True: [], False: []}
    for frame in source.unpaired():
        stamps[frame.read_image is not None].append(frame.stamp)
    for is_image, subject, least in (
        (True, "image rate", SLOW_IMAGES),
        (False, "odometry rate", SLOW_ODOMETRY),
    ):
        periods = np.diff(stamps[is_image])
        if not len(periods := periods[periods > 0]):
            continue
        period = float(np.median(periods))
        lost = 1 - len(periods) / np.maximum(np.round(periods / period), 1).sum()
        severity, text, cure = Severity.OK, f"{1 / period:.3g} Hz", ""
        if lost > LOST:
            severity, text = Severity.WARNING, f"{text}, but {lost:.0%} of the messages are missing"
            cure = "record on the robot's own computer, or send smaller or compressed images"
        elif 1 / period < least * (1 - LOST):
            severity, cure = Severity.WARNING, f"publish at {least:g} Hz or more to steer by it"
        figures = {"hz": 1 / period, "missing": float(lost), "longest_gap": float(periods.max())}
        yield Finding(subject, severity, text, cure, figures)


def _check_blur(qualities: Sequence[ImageQuality]) -> Finding:
    blurs = np.array([quality.blur for quality in qualities])
    share = float(np.mean(blurs > BLURRED))
    figures = {"median": float(np.median(blurs)), "blurred": share}
    text = f"{share:.0%} of the frames are blurred"
    if share < COMMON:
        return Finding("blur", Severity.OK, text, "", figures)
    cure = "focus and clean the lens, shorten the exposure, or turn more slowly"
    return Finding("blur", Severity.WARNING, text, cure, figures)


def _check_exposure(qualities: Sequence[ImageQuality]) -> Finding:
    _, brightness, black, white = np.array(qualities).T
    dark, bright = np.mean((brightness < DARK) | (black > CLIPPED)), np.mean(white > CLIPPED)
    figures = {"brightness": float(brightness.mean()), "dark": dark, "overexposed": bright}
    text = f"{dark:.0%} of the frames are too dark, and {bright:.0%} overexposed"
    if dark + bright < COMMON:
        return Finding("exposure", Severity.OK, text, "", figures)
    more_light = "add light or gain; for 16 bits, check bit_depth"
    cure = more_light if dark > bright else "shorten the exposure, or crop the sky with crop_top"
    return Finding("exposure", Severity.WARNING, text, cure, figures)


def _check_motion(drive: Drive) -> Finding:
    driven = ~drive.jumps[1:]
    steps = np.diff(travelled(drive.poses))[driven]
    turns = np.abs(wrap(np.diff(drive.poses[:, 2])))[driven]
    same = np.array([a == b for a, b in zip(drive.images, drive.images[1:], strict=False)], bool)
    frozen = int(np.sum(same[driven] & (steps + turns > 0.05)))
    figures = {"length": float(steps.sum()), "turned": float(turns.sum()), "frozen": frozen}
    severity, cure = Severity.WARNING, ""
    text = f"{steps.sum():.1f} m and {np.degrees(turns.sum()):.0f} degrees of turning"
    if steps.sum() < SHORT:
        cure = "record ten metres or more, with a few turns"
    elif frozen > max(LOST * len(steps), 2):
        text += f", but the picture stands still in {frozen} frames while the robot moves"
        cure = "check the camera's driver, and clock_offset"
    elif turns[turns > WIDE_TURN].sum() > COMMON * turns.sum():
        text += f", up to {np.degrees(turns.max()):.0f} between two frames"
        cure = "turn more slowly, or raise the camera's rate"
    else:
        severity = Severity.OK
    return Finding("motion", severity, text, cure, figures)


@contextmanager
def _warnings_as_findings(findings: list[Finding]) -> Iterator[None]:
    """Put the readers' warnings in the report, once each, and not in the log."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            finding = Finding("reading", Severity.WARNING, record.getMessage())
            findings.extend([finding] * (finding not in findings))

    logger, handler = logging.getLogger("mapnav_ros.io"), Collector(logging.WARNING)
    logger.addHandler(handler)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.propagate = propagated
        logger.removeHandler(handler)
