"""The landmarks as a CSV table."""

import csv
import io

from mapnav_ros.landmark_map import LandmarkMap

FORMULA_STARTS = ("=", "+", "-", "@")
SEPARATORS = ";\t"  # where a spreadsheet in another locale would start a new cell


def landmark_table(site: LandmarkMap) -> bytes:
    """Return one row for each landmark: id, x, y, yaw, t and the frame's name."""
    text, frame = io.StringIO(), as_text(site.frame_id)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["id", "x", "y", "yaw", "t", "frame"])
    rows = zip(site.poses.tolist(), site.stamps.tolist(), strict=True)
    writer.writerows([landmark, *pose, stamp, frame] for landmark, (pose, stamp) in enumerate(rows))
    return text.getvalue().encode()


def as_text(name: str) -> str:
    """Return a name in a form that no spreadsheet takes for a formula."""
    plain = "".join(each if each.isprintable() and each not in SEPARATORS else " " for each in name)
    return f"'{plain}" if plain.lstrip(' "').startswith(FORMULA_STARTS) else plain
