"""The offset between the camera's clock and odometry's, from how the two move.

For each offset, the images' turns are compared with odometry's, and their starts and stops with
its starts and stops. The costs are -2 log likelihoods.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.pose import travelled

REACH = 15.0  # s searched on each side of zero, and of the offset that delivery suggests
COARSE, FINE = 0.1, 0.01  # s between the offsets that are tried
NEGLIGIBLE, MAX_BIAS = 0.045, 0.15  # s
USUAL_DELAY, ORDINARY_DELAY = 0.2, 1.0  # s by which one stream is, and may be, the later to come
MISMATCH = 8.0  # the most that one pair can cost
DECISIVE = 15.0  # a cost by which one offset is ruled out against another
MIN_PAIRS = 6

LEVER = 3.0  # m of travel that move an image as much as a turn of one radian
STILL_FLOW = 0.05  # px that a still image seems to move
STILL_SPEED = 0.01  # m/s
UNDER_WAY = 0.5  # of the usual speed. More says nothing more, as flow also depends on depth.
DEPTH_RANGE = 4.0  # factor by which near or far things change the flow at one speed

MIN_TURNED = math.radians(15)
TURN_NOISE = math.radians(0.03)  # the least, for a pair
TURN_BIAS = 0.03  # of a turn: the error in its size that its pairs share
ALIKE_PAIRS = 8
GAINS = (0.25, 4.0)  # of the images' turn over odometry's, as the lens may be unknown


class ImageMotion(NamedTuple):
    """How the images moved over k short spans of the camera's clock."""

    spans: Floats  # (k, 2) s
    rotations: Floats  # (k, 3) rotation vectors; NaN where unknown
    flow: Floats  # (k,) px; NaN where unknown


class OdometryProfile:
    """How far odometry has turned and moved at any time."""

    def __init__(self, stamps: Floats, poses: Floats, jumps: Bools) -> None:
        """`stamps` (m,) increase. `jumps` is true where a pose does not follow the one before."""
        self.stamps, self._run = stamps, np.cumsum(jumps)
        self._turned = np.unwrap(poses[:, 2])
        self._moved = travelled(poses) + LEVER * np.r_[0, np.cumsum(np.abs(np.diff(self._turned)))]
        self.moved = float(self._moved[-1])  # m, with turns counted by LEVER
        speeds = (np.diff(self._moved) / np.diff(stamps))[~jumps[1:]]
        moving = speeds[speeds > STILL_SPEED]
        self.usual_speed = float(np.median(moving)) if len(moving) else 0.0

    def covers(self, stamps: Floats) -> Bools:
        """Tell which stamps lie between the first pose and the last."""
        return np.asarray((stamps >= self.stamps[0]) & (stamps < self.stamps[-1]))

    def over(self, spans: Floats) -> tuple[Floats, Floats]:
        """Return the turn and the motion over spans (..., 2); NaN where they are unknown."""
        run, turned, moved = (
            np.diff(np.interp(spans, self.stamps, values, np.nan, np.nan))[..., 0]
            for values in (self._run, self._turned, self._moved)
        )
        return np.where(run == 0, turned, np.nan), np.where(run == 0, moved, np.nan)


@dataclass(frozen=True)
class ClockEstimate:
    """Seconds to add to the images' stamps."""

    offset: float = 0.0
    deviation: float = math.inf
    needed: bool = False  # zero is ruled out
    hinted: bool = False  # zero fits worse, though it may not be ruled out
    ambiguous: bool = False  # delivery suggests an offset, and the motion cannot settle it
    late: bool = False  # delivery suggests an offset, and the motion rules it out


def estimate_offset(
    images: ImageMotion, odometer: OdometryProfile, delivery: float
) -> ClockEstimate:
    """Find the offset. `delivery` is the one that the order of arrival suggests, or zero."""
    meet = bool(np.isfinite(odometer.over(images.spans)[0]).any())
    steps = np.arange(-REACH / COARSE, REACH / COARSE + 1)
    coarse = np.union1d(steps, steps + round(delivery / COARSE)) * COARSE
    coverage = odometer.covers(images.spans[:, 0] + coarse[:, None]).sum(axis=1)
    if coverage.max() < MIN_PAIRS or not odometer.usual_speed:
        return ClockEstimate(ambiguous=meet and bool(delivery))
    coarse = coarse[coverage >= coverage.max() / 2]

    model = _Model(images, odometer)
    model.learn_noise(model.search(coarse)[2])
    offsets, costs, best = model.search(coarse)
    (at_best, at_zero), (_, surplus) = model.compare(np.array([best, 0.0]))
    excess = np.nansum(costs - at_best, axis=1)  # over the pairs that both offsets cover
    # A shift from one like turn to the next fits too, but only by leaving images without poses.
    unposed = np.isnan(costs).mean(axis=1) - np.isnan(at_best).mean()
    aliased = (np.abs(offsets - best) > 2 * ORDINARY_DELAY) & (unposed > 0.2)
    offset, deviation = _posterior(offsets, excess + DECISIVE * aliased)

    # Being carried only moves the images more than the wheels, and a frozen camera or a slipping
    # wheel only less. An offset does both: one where a motion begins, the other where it ends.
    sides = [np.nansum((at_zero - at_best)[side]) for side in (surplus > 0, surplus < 0)]
    delivered_so = bool(delivery) and abs(offset - delivery) < ORDINARY_DELAY
    if meet:
        differs = sum(sides) > DECISIVE and (delivered_so or min(sides) > DECISIVE / 2)
    else:  # no delivery is that late
        differs = delivered_so and deviation < ORDINARY_DELAY / 2
    # The third deviation allows for a bias, of which even gentle turns leave under MAX_BIAS.
    margin = 2 * deviation + min(deviation, MAX_BIAS)
    needed = bool(differs and abs(offset) > max(NEGLIGIBLE, margin))
    if needed and delivered_so and deviation > USUAL_DELAY:
        trust = deviation**2 / (deviation**2 + USUAL_DELAY**2)
        offset, deviation = offset + trust * (delivery - offset), USUAL_DELAY * math.sqrt(trust)
    only_late = np.all(excess[np.abs(offsets - delivery) < ORDINARY_DELAY / 2] > DECISIVE)
    in_question = meet and bool(delivery) and not needed
    late, hinted = in_question and bool(only_late), bool(sum(sides) > DECISIVE / 3)
    return ClockEstimate(offset, deviation, needed, hinted, in_question and not late, late)


def _posterior(offsets: Floats, costs: Floats) -> tuple[float, float]:
    """Return the median, and the standard deviation of a Gaussian with the same 99 % interval."""
    weights = np.exp((costs.min() - costs) / 2) * np.minimum(np.gradient(offsets), COARSE)
    reached = (np.cumsum(weights) - weights / 2) / weights.sum()
    low, median, high = np.interp((0.005, 0.5, 0.995), reached, offsets).tolist()
    return median, math.hypot((high - low) / 5.15, FINE)


class _Model:
    """What each pair of images costs, given an offset."""

    def __init__(self, images: ImageMotion, odometer: OdometryProfile) -> None:
        self._spans, self._odometer = images.spans, odometer
        self._seconds = np.diff(images.spans)[:, 0]
        moving = np.nan_to_num(images.flow) > 4 * STILL_FLOW
        usual_rate = np.median((images.flow / self._seconds)[moving]) if moving.any() else np.nan
        self._pace = np.minimum(images.flow / self._seconds / usual_rate, UNDER_WAY)
        self._standstill = np.maximum(STILL_FLOW / self._seconds / usual_rate, 0.02)
        self._turns = _about_main_axis(images.rotations)
        self._turn_noise = 0.1 * np.abs(self._turns) + math.radians(0.3)
        self._turning = bool(np.nansum(np.abs(self._turns)) > MIN_TURNED)

    def search(self, coarse: Floats) -> tuple[Floats, Floats, float]:
        """Return the offsets with finer ones near the best, their costs, and the best of all."""

        def least(offsets: Floats, costs: Floats) -> float:  # of equals, that nearest zero
            totals = np.nan_to_num(costs, nan=MISMATCH / 4).sum(axis=1)
            return float(offsets[np.argmin(totals + 1e-6 * np.abs(offsets))])

        costs = self.compare(coarse)[0]
        fine = least(coarse, costs) + np.arange(-3 * COARSE, 3 * COARSE, FINE) + FINE / 2
        offsets, costs = np.r_[coarse, fine], np.vstack([costs, self.compare(fine)[0]])
        order = np.argsort(offsets)
        return offsets[order], costs[order], least(offsets, costs)

    def compare(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the costs (offsets, k), and by how much more than odometry the images moved."""
        turns, moved = self._odometer.over(self._spans + offsets[:, None, None])
        pace = np.minimum(moved / self._seconds / self._odometer.usual_speed, UNDER_WAY)
        surplus = np.nan_to_num(np.log((self._pace + self._standstill) / (pace + self._standstill)))
        costs = MISMATCH * np.clip(np.abs(surplus) / math.log(DEPTH_RANGE) - 1, 0, 0.5) * 2
        if self._turning:
            expected = self._gain(turns) * turns
            misses = np.nan_to_num((self._turns - expected) / self._turn_noise)
            turn_costs = 2 * np.log1p(misses**2 / 2)
            more = np.abs(self._turns) - np.abs(expected)
            surplus = np.where(turn_costs > costs, more, surplus)
            costs = np.minimum(costs + turn_costs, MISMATCH)
        return np.where(np.isnan(turns), np.nan, costs), surplus

    def learn_noise(self, offset: float) -> None:
        """Scale the turns' noise to their fit at this offset, or ignore them if they do not fit."""
        turns = self._odometer.over(self._spans + offset)[0][None]
        misses = np.abs(self._turns - (self._gain(turns) * turns)[0])
        known = np.isfinite(misses)
        misses, sizes = misses[known], np.abs(self._turns[known])
        fitting = misses < 0.25 * sizes
        self._turning &= bool(sizes[fitting].sum() > max(MIN_TURNED, 0.6 * sizes.sum()))
        if self._turning:
            sharp = sizes > 0.3 * np.percentile(sizes[fitting], 90)
            scatter = 1.48 * np.median(misses[sharp] / sizes[sharp])
            floor = max(1.48 * np.median(misses[~sharp]) if (~sharp).any() else 0.0, TURN_NOISE)
            # The pairs of one turn see one scene and share a bias, so several count as one.
            alike = sharp.sum() / np.count_nonzero(np.diff(sharp * 1, prepend=0) > 0)
            shared = ((TURN_BIAS * self._turns) ** 2 + floor**2) * min(alike, ALIKE_PAIRS)
            self._turn_noise = np.sqrt((scatter * self._turns) ** 2 + shared)

    def _gain(self, turns: Floats) -> Floats:
        """Fit the images' turns to odometry's (offsets, k), by reweighted least squares."""
        known = np.isfinite(turns + self._turns)
        seen, turns, noise = (
            np.where(known, values, blank)
            for values, blank in ((self._turns, 0), (turns, 0), (self._turn_noise, 1))
        )
        weights = 1 / noise
        for _ in range(3):
            gain = (weights * seen * turns).sum(1) / ((weights * turns**2).sum(1) + 1e-12)
            gain = np.copysign(np.clip(np.abs(gain), *GAINS), gain)[:, None]
            weights = 1 / (noise**2 + (seen - gain * turns) ** 2)
        return np.asarray(gain)


def _about_main_axis(rotations: Floats) -> Floats:
    """Return each rotation's part about the axis that most of them share, however it is mounted."""
    known = rotations[np.isfinite(rotations[:, 0])]
    sizes = np.linalg.norm(known, axis=1, keepdims=True) + 1e-12
    return np.asarray(rotations @ np.linalg.eigh(known.T @ (known / sizes))[1][:, -1])
