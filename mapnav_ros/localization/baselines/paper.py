"""The paper's self-localization (Thoma et al., CVPR 2019), over the whole map.

`locate_sequence` is its Algorithm 2 as written. `PaperLocalizer` is `--method paper`, which a robot
can run. It solves the same program, but centres its queries on a running mean, takes a sliding
window, keeps only the newest frame's answer, and gives each move its own radius.
"""

from collections import deque

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap, Views
from mapnav_ros.localization.centring import RunningMean
from mapnav_ros.localization.scale import speed_limit
from mapnav_ros.localization.socp.solver import solve_window
from mapnav_ros.localization.socp.window import Window, huber_costs
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.quantization import dequantize
from mapnav_ros.settings.localization import LocalizerSettings


def locate_sequence(
    site: LandmarkMap, stamps: Floats, descriptors: Floats, settings: LocalizerSettings
) -> Floats:
    """Return the poses (q, 3) of a whole sequence of unit descriptors (q, d), from one solve.

    The navigation radius r is the top speed times the median time between frames. The paper
    gives no heading: it is the flow-weighted mean of the landmarks', as the position is.
    """
    poses = site.poses[site.views.landmarks]
    costs = huber_costs(descriptors @ _uncentred(site.views).T)  # (18)
    radius = speed_limit(site, settings) * np.median(np.abs(np.diff(stamps)).tolist() or [0.0])
    match = solve_window(Window(costs, poses[:, :2], np.full(len(stamps) - 1, radius)))  # (22)
    return np.column_stack([match.positions, np.angle(match.flows @ np.exp(1j * poses[:, 2]))])


def _uncentred(views: Views) -> Floats:
    """A map keeps each descriptor's direction from the mean; it lies where that has length one."""
    directions, mean = dequantize(views.descriptors), views.mean
    along = directions @ mean
    lengths = np.sqrt(np.maximum(along**2 + 1 - mean @ mean, 0)) - along
    return mean + lengths[:, None] * directions


class PaperLocalizer:
    """The method has no notion of being lost: it says `tracking` once its window is full."""

    def __init__(self, site: LandmarkMap, settings: LocalizerSettings) -> None:
        self._site = site
        self._views = dequantize(site.views.descriptors)
        self._speed = speed_limit(site, settings)
        self._spacing = site.spacing
        self._stamps: deque[float] = deque(maxlen=settings.window)
        self._costs: deque[Floats] = deque(maxlen=settings.window)
        self.reset()

    def reset(self) -> None:
        """Forget every frame."""
        self._centring = RunningMean(self._site.views.mean)
        self._stamps.clear()
        self._costs.clear()

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Match the window that ends with this frame. Odometry is not used."""
        if self._stamps and stamp < self._stamps[-1]:
            self.reset()
        self._stamps.append(stamp)
        self._costs.append(huber_costs(self._views @ self._centring.centre(descriptor)))
        poses = self._site.poses[self._site.views.landmarks]
        radii = self._speed * np.diff(self._stamps)
        match = solve_window(Window(np.array(self._costs), poses[:, :2], radii))
        return self._estimate(poses, match.flows[-1], match.positions[-1])

    def _estimate(self, poses: Floats, flows: Floats, position: Floats) -> Estimate:
        yaw = float(np.angle(flows @ np.exp(1j * poses[:, 2])))
        offsets = np.column_stack([poses[:, :2] - position, wrap(poses[:, 2] - yaw)])
        floor = np.diag([self._spacing**2, self._spacing**2, 0.1])
        near = np.hypot(offsets[:, 0], offsets[:, 1]) <= self._site.alpha
        return Estimate(
            pose=Pose(float(position[0]), float(position[1]), yaw),
            covariance=(offsets.T * flows) @ offsets + floor,
            state=State.TRACKING if len(self._stamps) == self._stamps.maxlen else State.SEARCHING,
            landmark=int(self._site.views.landmarks[flows.argmax()]),
            confidence=min(float(flows[near].sum()), 1.0),
        )
