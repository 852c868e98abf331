"""The paper's Algorithm 2 as it stands: the cone program over a window and the whole map."""

from collections import deque

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.centring import RunningMean
from mapnav_ros.localization.scale import speed_limit
from mapnav_ros.localization.socp.solver import solve_window
from mapnav_ros.localization.socp.window import Window, huber_costs
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.quantization import dequantize
from mapnav_ros.settings.localization import LocalizerSettings


class PaperLocalizer:
    """The method has no notion of being lost: it says `tracking` once its window is full."""

    def __init__(self, landmarks: LandmarkMap, settings: LocalizerSettings) -> None:
        self._map = landmarks
        self._views = dequantize(landmarks.views.descriptors)
        self._speed = speed_limit(landmarks, settings)
        self._spacing = landmarks.spacing
        self._stamps: deque[float] = deque(maxlen=settings.window)
        self._costs: deque[Floats] = deque(maxlen=settings.window)
        self.reset()

    def reset(self) -> None:
        """Forget every frame."""
        self._centring = RunningMean(self._map.views.mean)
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
        poses = self._map.poses[self._map.views.landmarks]
        radii = self._speed * np.diff(self._stamps)
        match = solve_window(Window(np.array(self._costs), poses[:, :2], radii))
        return self._estimate(poses, match.flows[-1], match.positions[-1])

    def _estimate(self, poses: Floats, flows: Floats, position: Floats) -> Estimate:
        yaw = float(np.angle(flows @ np.exp(1j * poses[:, 2])))
        offsets = np.column_stack([poses[:, :2] - position, wrap(poses[:, 2] - yaw)])
        floor = np.diag([self._spacing**2, self._spacing**2, 0.1])
        near = np.hypot(offsets[:, 0], offsets[:, 1]) <= self._map.alpha
        return Estimate(
            pose=Pose(float(position[0]), float(position[1]), yaw),
            covariance=(offsets.T * flows) @ offsets + floor,
            state=State.TRACKING if len(self._stamps) == self._stamps.maxlen else State.SEARCHING,
            landmark=int(self._map.views.landmarks[flows.argmax()]),
            confidence=min(float(flows[near].sum()), 1.0),
        )
