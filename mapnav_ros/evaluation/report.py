"""An evaluation as Markdown tables, and as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple
from typing import Any

from mapnav_ros.evaluation.metrics import Metrics, count_components, counted_frames
from mapnav_ros.evaluation.results import Evaluation, RepeatResult, Trial
from mapnav_ros.landmark_map import LandmarkMap

COLUMNS = {  # of each figure: its heading, and its decimals
    "right": ("right", 1),
    "wrong": ("wrong", 1),
    "recall": ("recall", 1),
    "tracking": ("tracking", 1),
    "false": ("false", 1),
    "median_m": ("median m", 2),
    "side_m": ("side m", 2),
    "median_deg": ("median deg", 2),
    "measured": ("measured", 1),
    "coverage": ("coverage", 1),
    "pose_coverage": ("with heading", 1),
}
SCORE_HEADINGS = [heading for heading, _ in COLUMNS.values()]
QUALITY_HEADINGS = ("mean m", "max m", "feature mean", "feature p95", "feature max")


def as_markdown(evaluation: Evaluation) -> str:
    """Return the tables, readable as they are."""
    return "\n\n".join(_sections(evaluation)) + "\n"


def as_facts(evaluation: Evaluation) -> dict[str, Any]:
    """Return the tables' figures unrounded, ready for `json`."""
    return {
        "teach": evaluation.teach,
        "recall_distance": evaluation.settings.recall_distance,
        "false_distance": evaluation.settings.false_distance,
        "maps": {
            name: {
                "landmarks": len(selection.map),
                "pieces": count_components(selection.map),
                "alpha": selection.map.alpha,
                **asdict(selection.map.quality),
            }
            for name, selection in evaluation.selections.items()
        },
        "repeats": [
            {
                "name": repeat.name,
                "frames": len(repeat.truth.poses),
                "on_map": int(counted_frames(repeat.truth).sum()),
                "runs": [_run_facts(run) for run in repeat.runs],
                "ablations": [
                    {"without": run.without, **_run_facts(run)} for run in repeat.ablations
                ],
            }
            for repeat in evaluation.repeats
        ],
    }


def _run_facts(run: Trial) -> dict[str, Any]:
    identity = {"landmarks": run.landmarks, "method": run.method, "odometry": run.odometry}
    return {**identity, **asdict(run.metrics)}


def _sections(evaluation: Evaluation) -> Iterator[str]:
    near, far = evaluation.settings.recall_distance, evaluation.settings.false_distance
    yield f"## Landmarks of {evaluation.teach}"
    yield "Distances from each taught frame to its nearest landmark."
    yield _table(
        ("landmarks", "count", "pieces", *QUALITY_HEADINGS),
        [(name, *_map_figures(chosen.map)) for name, chosen in evaluation.selections.items()],
        words=1,
    )
    for repeat in evaluation.repeats:
        yield from _repeat_sections(repeat)
    yield (
        f"- right: % of on-map frames that are fixes within {near:g} m, which a robot can use\n"
        f"- wrong: % of all frames that are fixes over {near:g} m off\n"
        f"- recall: % of on-map frames within {near:g} m, in any state\n"
        "- tracking: % of on-map frames that are fixes\n"
        f"- false: % of all frames that are fixes over {far:g} m off\n"
        "- median m, side m, median deg: median errors of position, across the route, of heading\n"
        "- measured: % of fixes whose pose was measured from the image, not only a place\n"
        "- coverage: % of fixes whose 95 % region holds the true position; then with heading\n"
        "- top10 is a bound, not a method: the truth picks the best of its ten matches"
    )


def _repeat_sections(repeat: RepeatResult) -> Iterator[str]:
    on_map = counted_frames(repeat.truth)
    yield f"## {repeat.name}: {len(on_map)} frames, {on_map.sum()} on the map"
    yield _table(
        ("landmarks", "method", *SCORE_HEADINGS),
        [(run.landmarks, run.label, *_figures(run.metrics)) for run in repeat.runs],
        words=2,
    )
    if repeat.ablations:
        yield "The default method on flow landmarks, with one part left out:"
        yield _table(
            ("input", "without", *SCORE_HEADINGS),
            [
                ("with odometry" if run.odometry else "camera", run.without, *_figures(run.metrics))
                for run in repeat.ablations
            ],
            words=2,
        )


def _map_figures(site: LandmarkMap) -> list[str]:
    quality = (f"{value:.3f}" for value in astuple(site.quality))
    return [str(len(site)), str(count_components(site)), *quality]


def _figures(metrics: Metrics) -> list[str]:
    figures = ((getattr(metrics, name), decimals) for name, (_, decimals) in COLUMNS.items())
    return ["-" if value is None else f"{value:.{decimals}f}" for value, decimals in figures]


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> str:
    """The first `words` columns are text, and the others are numbers, set to the right."""
    columns = []
    for number, (heading, *cells) in enumerate(zip(headings, *rows, strict=True)):
        width = max(map(len, [heading, *cells]))
        align, end = (str.ljust, "-") if number < words else (str.rjust, ":")
        rule = end.rjust(width, "-")
        columns.append([align(cell, width) for cell in (heading, rule, *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
