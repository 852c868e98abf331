"""The default localizer."""

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import Estimate
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.places import PlaceTracker
from mapnav_ros.pose import Pose
from mapnav_ros.settings.localization import LocalizerSettings


class TrackedLocalizer:
    """Finds the robot on a map from a stream of descriptors, and says when it is lost.

    `centre` and `refine` switch off the running mean and the cone program, for ablations.
    """

    def __init__(
        self,
        landmarks: LandmarkMap,
        settings: LocalizerSettings = LocalizerSettings(),
        *,
        centre: bool = True,
        refine: bool = True,
    ) -> None:
        self._places = PlaceTracker(landmarks, settings, centre, refine)

    def reset(self) -> None:
        """Start afresh, anywhere."""
        self._places.reset()

    def hint(self, pose: Pose, radius: float) -> None:
        """Start afresh, probably within `radius` metres of `pose`. The camera must still agree."""
        self._places.hint(pose, radius)

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Take the next frame. `jumped` says that odometry or the clock broke before it."""
        retrieval = self._places.retrieve(stamp, descriptor, odometry, jumped)
        return self._places.filter(retrieval)
