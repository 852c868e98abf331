"""What a check of a recording found, in words for the user."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from mapnav_ros.errors import InputError

NO_MATCH = (
    "check that the drive follows the mapped route, facing the same way; that the camera is "
    "mounted as it was, the same way up; and that its encoding is right, by looking at the sample "
    "frame of `mapnav check`. In very different light, drive a few metres or give initialpose"
)

logger = logging.getLogger(__name__)


class Severity(IntEnum):
    """How a finding bears on mapping."""

    OK = 0
    UNKNOWN = 1  # the recording does not show it
    WARNING = 2  # mapping works, perhaps by correcting it
    FAILURE = 3  # mapping refuses, or cannot use what it was given


@dataclass(frozen=True)
class Finding:
    """One subject, what was seen of it, and what to do about that."""

    subject: str
    severity: Severity
    text: str
    cure: str = ""
    figures: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.text}; {self.cure}" if self.cure else self.text


def announce(name: str, findings: Iterable[Finding]) -> None:
    """Log the warnings about the drive `name`, and raise InputError at a failure."""
    for finding in findings:
        if finding.severity is Severity.FAILURE:
            raise InputError(f"{name}: {finding}")
        if finding.severity is Severity.WARNING:
            logger.warning("%s: %s", name, finding)
