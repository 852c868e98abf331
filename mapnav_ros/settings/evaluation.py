"""Settings of `mapnav evaluate`."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class ScoreSettings(Settings):
    """How a drive is scored against its truth."""

    truth_topic: str = setting("", "The topic of a repeat's bag that holds its true poses.")
    truth_file: str = setting(
        "",
        "The true poses, if not truth.csv: a name in each repeat's folder, or a path.",
    )
    recall_distance: float = setting(
        3.0, "An estimate this near the truth is right.", unit="m", low=0.001, high=1e4
    )
    false_distance: float = setting(
        10.0, "A fix farther than this from the truth is false.", unit="m", low=0.001, high=1e4
    )
