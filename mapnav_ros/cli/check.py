"""Tell from a short recording whether the robot is ready to teach.

Record a minute of driving with a few starts, stops and turns. The report says
what mapping will assume, and holds the clock, calibration and mount against
the motion of the images. Give it the flags that `mapnav map` will get. The
exit code is 1 if a check fails, and 0 if there are only warnings.
"""

from __future__ import annotations

import argparse
import json
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.cli.outputs import check_output, file_path, write_output
from mapnav_ros.cli.reading import open_drive
from mapnav_ros.cli.words import count
from mapnav_ros.errors import InputError, SettingError
from mapnav_ros.pipeline.findings import Severity
from mapnav_ros.settings.features import FeatureSettings
from mapnav_ros.settings.sources import CameraSettings, KeepSettings, SourceSettings

if TYPE_CHECKING:
    from mapnav_ros.arrays import Image
    from mapnav_ros.io.source import Source
    from mapnav_ros.pipeline.check import Report

MARKS = {
    Severity.OK: "ok",
    Severity.UNKNOWN: "?",
    Severity.WARNING: "warn",
    Severity.FAILURE: "FAIL",
}
SAMPLE_SUFFIXES = (".jpg", ".jpeg", ".png")
TEXT_COLUMN, WIDEST = 24, 110


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [options]"
    parser.add_argument("source", type=Path, metavar="SOURCE", help="The recording to check.")
    parser.add_argument(
        "-o",
        "--output",
        type=file_path,
        metavar="JPEG",
        help="Where to write the sample frame. Default: SOURCE's name and .check.jpg, here.",
    )
    parser.add_argument("--json", action="store_true", help="Print JSON, with the figures.")
    for group in (SourceSettings, KeepSettings, CameraSettings):
        add_settings(parser, group)
    not_crops = [name for name in FeatureSettings.described() if not name.startswith("crop")]
    add_settings(parser, FeatureSettings, without=not_crops)


def run(arguments: argparse.Namespace) -> None:
    from mapnav_ros.pipeline.check import check_recording

    path, crop = arguments.source, read_settings(arguments, FeatureSettings).crop
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    output = arguments.output or Path(f"{path.resolve().name}.check.jpg")
    if output.suffix.lower() not in SAMPLE_SUFFIXES:
        raise SettingError(f"the sample frame must be a .jpg or a .png, not {output}")
    if not arguments.output and path.resolve() in output.resolve().parents:
        output = path.resolve().parent / output  # there, it would be taken for one of the frames
    check_output(output, [path])

    def open_source(teaching: bool) -> Source:
        flags = argparse.Namespace(**vars(arguments), odometry=teaching)
        return open_drive(path, flags, teaching)

    report = check_recording(open_source, crop, progress=True)
    sample = None
    if report.sample is not None:
        write_output(sample := output, _picture(report.sample, crop, output.suffix))
    print(
        json.dumps(_facts(report, sample)) if arguments.json else "\n".join(_lines(report, sample))
    )
    if failed := [each.subject for each in report.findings if each.severity is Severity.FAILURE]:
        print(end="", flush=True)
        raise InputError(f"{path} is not ready: see {', '.join(failed)}")


def _facts(report: Report, sample: Path | None) -> dict[str, Any]:
    return {
        "ready": report.severity is not Severity.FAILURE,
        "measurable": report.measurable,
        "assumptions": dict(report.assumptions),
        "findings": [
            {**vars(finding), "severity": finding.severity.name.lower()}
            for finding in report.findings
        ],
        "sample": sample and str(sample),
    }


def _lines(report: Report, sample: Path | None) -> Iterator[str]:
    if report.assumptions:
        yield "Mapping will assume"
        yield from (_row(label, text) for label, text in report.assumptions.items())
        yield ""
    yield "Checks"
    for finding in report.findings:
        yield _row(f"{MARKS[finding.severity]:<6}{finding.subject}", finding.text)
        if finding.cure:
            yield _row("", f"-> {finding.cure}")
    if sample:
        yield f"\nSample frame: {sample}. It should be upright, and show nothing of the robot."
    if report.severity is not Severity.FAILURE:
        severities = [finding.severity for finding in report.findings]
        warnings, unknown = severities.count(Severity.WARNING), severities.count(Severity.UNKNOWN)
        notes = [count(warnings, "warning")] * bool(warnings)
        notes += [f"{count(unknown, 'check')} undecided"] * bool(unknown)
        verdict = "Ready to teach" if report.measurable else "Ready to map, but not to drive"
        yield verdict + (f", with {' and '.join(notes)}." if notes else ".")


def _row(label: str, text: str) -> str:
    width = min(max(shutil.get_terminal_size((WIDEST, 0)).columns, 2 * TEXT_COLUMN), WIDEST)
    return textwrap.fill(
        text,
        width,
        initial_indent=f"  {label} ".ljust(TEXT_COLUMN),
        subsequent_indent=" " * TEXT_COLUMN,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _picture(image: Image, crop: Sequence[float], suffix: str) -> bytes:
    """Return the frame as a file, dimmed where the crop cuts it off."""
    import cv2

    from mapnav_ros.features.images import cropped, rgb

    shown = rgb(image) // 4
    cropped(shown, crop)[:] = cropped(rgb(image), crop)
    return cv2.imencode(suffix, shown[..., ::-1])[1].tobytes()
