"""Accuracy against the number of landmarks, for each way of choosing them. Draws a plot."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import SHARED, Row
from mapnav_ros.arrays import Floats
from mapnav_ros.evaluation.metrics import Trajectory, score
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.repeat import ESTIMATORS, describe_repeat, follow
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings
from mapnav_ros.settings.mapping import MapSettings

PLOT = Path("out/selection.png")
REPEATS = {"gardens": ("day", "night"), "nordland": ("mild", "hard")}
ALPHA = 12.0  # m, which is frames on these drives
SPACINGS = (9.0, 7.0, 5.5, 4.5, 3.5, 2.5)  # m for each landmark of a budget
BASELINE = "rounding alone"
SELECTIONS: dict[str, dict[str, Any]] = {
    "uniform": {"method": "uniform"},
    "threshold": {"method": "threshold"},
    BASELINE: {"use_flow": False},
    "rounding with the flow": {},
    "the same, capacities binding": {"total_flow": 60.0},  # a source can send about 70
}
LOCALIZERS = ("top1", "tracked")


def run() -> Iterator[Row]:
    if not (SHARED / "routes").exists():
        return
    logging.getLogger("mapnav_ros.mapping").setLevel(logging.ERROR)  # the threshold leaves gaps
    results = {name: _recalls(SHARED / "routes" / name, REPEATS[name]) for name in REPEATS}
    _plot(results)
    recalls = np.concatenate([recall for _, recall in results.values()], axis=-1)
    gains = recalls - recalls[list(SELECTIONS).index(BASELINE)]
    for name, recall, gain in zip(SELECTIONS, recalls, gains, strict=True):
        errors = gain.std(axis=1, ddof=1) / np.sqrt(gain.shape[1])
        yield Row(
            f"recall of {' and '.join(LOCALIZERS)}: {name}",
            ", ".join(f"{mean:.1f} %" for mean in recall.mean(axis=1)),
            f"{BASELINE}; see {PLOT}",
            ", ".join(map("{:+.1f} ± {:.1f}".format, gain.mean(axis=1), errors)),
        )


def _recalls(folder: Path, repeats: tuple[str, ...]) -> tuple[list[int], Floats]:
    """Return the budgets, and the mean recall (selections, localizers, budgets) of the repeats."""
    settings = FeatureSettings(model="lite0"), RuntimeSettings()
    taught, model = describe_sources([open_source(folder / "teach", teaching=True)], *settings)
    first = build_map(taught, MapSettings(method="uniform"), model)
    drives = [describe_repeat(first, open_source(folder / name), *settings) for name in repeats]
    truths = [read_truth(folder / n, d.stamps) for n, d in zip(repeats, drives, strict=True)]
    taught = [replace(drive, patches=None) for drive in taught]  # the flow sees descriptors only
    budgets = [round(first.drives[0].length / spacing) for spacing in SPACINGS]
    recalls = np.zeros((len(SELECTIONS), len(LOCALIZERS), len(budgets), len(repeats)))
    for row, choice in enumerate(SELECTIONS.values()):
        for column, budget in enumerate(budgets):
            site = build_map(taught, MapSettings(landmarks=budget, alpha=ALPHA, **choice), model)
            for method, repeat in np.ndindex(len(LOCALIZERS), len(repeats)):
                localizer = ESTIMATORS[LOCALIZERS[method]](site, LocalizerSettings())
                track = Trajectory.of(follow(site, localizer, drives[repeat], odometry=False))
                recalls[row, method, column, repeat] = score(track, truths[repeat]).recall
    return budgets, recalls.mean(axis=-1)


def _plot(results: dict[str, tuple[list[int], Floats]]) -> None:
    figure = Figure(figsize=(9, 6.5), dpi=100, layout="constrained")
    panels = figure.subplots(len(LOCALIZERS), len(results), sharex="col")
    for column, (name, (budgets, recalls)) in zip(panels.T, results.items(), strict=True):
        for row, (axes, method) in enumerate(zip(column, LOCALIZERS, strict=True)):
            for label, recall, marker in zip(SELECTIONS, recalls[:, row], "sv+x.", strict=True):
                axes.plot(budgets, recall, marker=marker, lw=1, label=label)
            axes.set_title(f"{name}, {method}")
            axes.grid(alpha=0.3)
        column[-1].set_xlabel("landmarks")
    figure.supylabel("recall within 3 m from the camera alone (%)", size="medium")
    panels[0, 0].legend(frameon=False, fontsize="small")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT)
