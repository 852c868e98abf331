"""An evaluation as Markdown tables, and as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple
from typing import Any

from mapnav_ros.evaluation.metrics import Score, counted_frames
from mapnav_ros.evaluation.pieces import count_pieces
from mapnav_ros.evaluation.results import Evaluation, Repeat, Run
from mapnav_ros.landmark_map import LandmarkMap

SCORE_HEADINGS = ("recall", "tracking", "false", "median m", "median deg", "coverage")
SCORE_DECIMALS = (1, 1, 1, 2, 1, 1)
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
                "pieces": count_pieces(selection.map),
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


def _run_facts(run: Run) -> dict[str, Any]:
    identity = {"landmarks": run.landmarks, "method": run.method, "odometry": run.odometry}
    return {**identity, **asdict(run.score)}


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
        f"- recall: % of on-map frames within {near:g} m, in any state\n"
        "- tracking: % of on-map frames that are fixes\n"
        f"- false: % of all frames that are fixes over {far:g} m off\n"
        "- coverage: % of fixes whose 95 % ellipse holds the truth\n"
        "- top10 is a bound, not a method: the truth picks the best of its ten matches"
    )


def _repeat_sections(repeat: Repeat) -> Iterator[str]:
    on_map = counted_frames(repeat.truth)
    yield f"## {repeat.name}: {len(on_map)} frames, {on_map.sum()} on the map"
    yield _table(
        ("landmarks", "method", *SCORE_HEADINGS),
        [(run.landmarks, run.label, *_figures(run.score)) for run in repeat.runs],
        words=2,
    )
    if repeat.ablations:
        yield "The default method on flow landmarks, with one part left out:"
        yield _table(
            ("input", "without", *SCORE_HEADINGS),
            [
                ("with odometry" if run.odometry else "camera", run.without, *_figures(run.score))
                for run in repeat.ablations
            ],
            words=2,
        )


def _map_figures(landmarks: LandmarkMap) -> list[str]:
    quality = (f"{value:.3f}" for value in astuple(landmarks.quality))
    return [str(len(landmarks)), str(count_pieces(landmarks)), *quality]


def _figures(score: Score) -> list[str]:
    figures = zip(astuple(score), SCORE_DECIMALS, strict=True)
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
