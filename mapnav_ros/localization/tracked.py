"""The default localizer."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints, unit
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization import motion
from mapnav_ros.localization.appearance import Appearance
from mapnav_ros.localization.belief import Belief
from mapnav_ros.localization.centring import Centring
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.scale import speed_limit
from mapnav_ros.localization.trust import Trust, likelihood
from mapnav_ros.pose import Pose
from mapnav_ros.settings.localization import LocalizerSettings

SAME = 0.9
BIRTHS = 64
NEAR = 1.5
GAIN, KEEP = 0.95, 0.5
UNMATCHED = 0.5


class TrackedLocalizer:
    def __init__(self, landmarks: LandmarkMap, settings: LocalizerSettings = LocalizerSettings(), centre: bool = True, refine: bool = True) -> None:
        self._map = landmarks
        self._route = Route(landmarks)
        self._appearance = Appearance(landmarks)
        self._speed = speed_limit(landmarks, settings)
        self.reset()

    def reset(self) -> None:
        self._centring = Centring(self._map.views.mean)
        self._belief = Belief(self._route)
        self._trust = Trust()
        self._last = None
        self._state = State.SEARCHING
        self._carry = 0.0
        self._agree = 0

    def hint(self, pose: Pose, radius: float) -> None:
        self.reset()

    def update(self, stamp, descriptor, odometry=None, jumped=False):
        route, belief = self._route, self._belief
        mean = self._centring.mean
        query = self._centring.centre(descriptor)
        novelty = 1.0
        step = None
        if self._last is not None:
            t0, d0, o0 = self._last
            rho = float(query @ unit(d0 - mean))
            if odometry is not None and o0 is not None and not jumped:
                step = o0.step_to(odometry)
            if rho > SAME and (step is None or abs(motion.forward_distance(step)) < route.cell):
                self._t = stamp
                return self._estimate
            novelty = min(max(1 - rho, 0.0), 1.0)
            reach = min(self._speed * (stamp - t0) / route.cell, self._speed * (stamp - self._t) / route.cell + 2)
            if step is None:
                move = motion.unmeasured(reach)
            else:
                cells = motion.forward_distance(step) / route.cell
                stride = round(cells + self._carry)
                self._carry += cells - stride
                move = motion.measured(stride, cells, step.yaw, reach)
            belief.predict(move, novelty)
        self._t = stamp
        self._last = stamp, descriptor, odometry
        scores = self._appearance.score(query, route.between[belief.cells].ravel(), self._state != State.TRACKING)
        z = scores.deviations
        best = scores.scored[np.argsort(-z[scores.scored])[:BIRTHS]]
        belief.consider(route.around.of(best)[1])
        f = route.fractions[belief.cells]
        a, b = route.between[belief.cells].T
        zc = ((1 - f) * z[a] + f * z[b]) / np.sqrt(1 - 2 * f * (1 - f) * (1 - self._appearance.overlap))
        self._trust.update(belief.weights, zc, novelty)
        kept = belief.correct(likelihood(zc, self._trust.strength, novelty), UNMATCHED**novelty)
        w = belief.weights
        top = belief.cells[:32]
        P = route.poses[belief.cells]
        d = np.hypot(P[:, 0] - route.poses[top, 0, None], P[:, 1] - route.poses[top, 1, None])
        mode = ((np.maximum(1 - (d / (NEAR * route.spacing)) ** 2, 0)) @ w).argmax()
        near = d[mode] <= NEAR * route.spacing
        mass = w[near].sum()
        pos = w[near] @ P[near, :2] / mass
        yaw = np.angle(w[near] @ np.exp(1j * P[near, 2]))
        if self._agree and np.hypot(pos[0] - self._estimate.pose.x, pos[1] - self._estimate.pose.y) > reach * route.cell + 2 * route.spacing:
            self._agree = 0
            self._trust.doubt()
        self._agree += 1
        conf = mass * self._trust.on_map
        if conf > (KEEP if self._state == State.TRACKING else GAIN) and self._agree >= 3:
            self._state = State.TRACKING
        elif self._state == State.TRACKING:
            self._state = State.LOST
        self._estimate = Estimate(Pose(float(pos[0]), float(pos[1]), float(yaw)), np.eye(3), self._state, int(route.nearest[top[mode]]), float(conf))
        self.debug = (mass, self._trust.on_map, self._trust.strength, novelty, float(w[near] @ zc[kept][near] / mass))
        return self._estimate
