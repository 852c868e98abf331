"""What an evaluation found, as its tables and plots take it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.evaluation.metrics import Metrics, Trajectory
from mapnav_ros.io.truth import Truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.settings.evaluation import ScoreSettings

COMPARED = ("uniform", "flow")  # the landmarks on which every method runs


@dataclass(frozen=True, eq=False)
class Selection:
    """One choice of landmarks, and how far each teach frame is from its nearest."""

    map: LandmarkMap
    metres: Floats  # (frames,)
    features: Floats  # (frames,)


@dataclass(frozen=True, eq=False)
class Trial:
    """One method on one choice of landmarks, over one repeat."""

    landmarks: str  # the name of a selection
    method: str
    odometry: bool
    trajectory: Trajectory
    metrics: Metrics
    without: str = ""  # in an ablation, the part that was left out

    @property
    def label(self) -> str:
        """The method, as tables and legends name it."""
        return f"{self.method} + odometry" if self.odometry else self.method


@dataclass(frozen=True, eq=False)
class RepeatResult:
    """Everything that was run on one repeat drive."""

    name: str
    truth: Truth
    runs: Sequence[Trial]
    ablations: Sequence[Trial]
    distances: Floats  # (frames, flow landmarks) in features, NaN for an unusable frame
    read_images: Callable[[Sequence[int]], Mapping[int, Image]]  # those of these frames that exist
    matches: Mapping[int, Image]  # of the frames asked for, each beside its likeliest landmark

    def runs_on(self, landmarks: str) -> list[Trial]:
        """Return the methods' runs on one choice of landmarks, the default method last."""
        return [run for run in self.runs if run.landmarks == landmarks]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One teach drive's maps, and each repeat's runs on them."""

    teach: str
    settings: ScoreSettings
    selections: Mapping[str, Selection]
    repeats: Sequence[RepeatResult]
