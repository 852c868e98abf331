"""Following the drives, to tell new ground from ground already mapped facing the same way."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.mapping.frames import Frames, distances
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.mapping.topology.path_index import Ground, Spot, Trust
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.pose import Pose, travelled

SAME_WAY = math.radians(45)  # beyond this, a forward camera shares too little of the view
DETOUR = 1.5  # a way this many times longer than another is a different way
LEEWAY = 4.0  # widths by which two ways over the same ground may differ at their ends
LONGEST_SWERVE = 3.0  # alphas; a pass that stays beside the old line for longer is its own line

LONGEST_STEP = 1.25  # times the step next to it


@dataclass(frozen=True, eq=False)
class Passes:
    """What the drives covered."""

    chains: list[list[int]]  # rows over new ground; the first and last may be of an older chain
    repeats: list[tuple[int, int]]  # in the order driven: a row, and the older row that it passed
    ground: Ground


@dataclass
class _Walk:
    """How far one piece has been followed."""

    at: int | None = None  # the last row reached that belongs to a chain
    via: int = 0  # the frame that reached it
    matched: bool = False  # it was reached by sight
    waiting: list[int] = field(default_factory=list)  # frames since, all beside mapped ground
    strayed: bool = False  # one of those was more than a path's width from it


def follow(
    frames: Frames, pieces: Sequence[Ints], scale: Scale, walls: Walls, trust: Trust
) -> Passes:
    """Lay a chain over each stretch of new ground, from and to the chains that it parts from."""
    follower = _Follower(frames, scale, walls, trust)
    for piece in pieces:
        follower.follow(piece)
    return follower.passes


def is_return(driven: Floats | float, gap: Floats | float, scale: Scale) -> Bools | bool:
    """Tell ground that the robot has come back to from the ground just behind it."""
    return driven > DETOUR * gap + 2 * scale.width


class _Follower:
    def __init__(self, frames: Frames, scale: Scale, walls: Walls, trust: Trust) -> None:
        self.passes = Passes([], [], Ground(scale.width, frames.base))
        self._ground = self.passes.ground
        self._scale, self._walls, self._trust = scale, walls, trust
        self._poses = list(map(Pose._make, frames.poses.tolist()))
        self._mileage: dict[int, float] = {}
        self._odometer = 0.0
        self._loose = LooseEnds(frames, scale.width)
        self._place = {row: row for row in range(frames.old)}  # the chain's row for each frame

    def follow(self, piece: Ints) -> None:
        rows = piece.tolist()
        mileage = self._odometer + travelled(np.array([self._poses[row] for row in rows]))
        self._mileage.update(zip(rows, mileage.tolist(), strict=True))
        self._odometer = mileage[-1] + 2 * LONGEST_SWERVE * self._scale.alpha
        steps = np.diff(mileage, prepend=mileage[0], append=mileage[-1])
        stop = self._one_step_from(rows[0], self._loose.before(rows))
        walk = _Walk() if stop is None else _Walk(stop, rows[0])
        for row, step in zip(rows, np.maximum(steps[:-1], steps[1:]).tolist(), strict=True):
            walk = self._advance(walk, row, step)
        if walk.strayed:
            self._lay(walk, [])

        if self._place.get(rows[0]) == rows[0]:
            self._loose.starts.append(rows[0])
        if self._place.get(last := rows[-1]) == last:
            self._loose.stops.append(last)
            if (start := self._one_step_from(last, self._loose.after(rows))) is not None:
                self._lay(_Walk(last, last), [start])

    def _one_step_from(self, row: int, ends: list[int]) -> int | None:
        """Return a loose end to join a piece's end to, unless that stands on older ground."""
        if not ends or any(
            gap <= self._scale.width
            and is_return(self._mileage[row] - spot.mileage, gap, self._scale)
            for gap, spot in self._ground.beside(self._poses[row])
        ):
            return None
        trusted = self._trust.among(ends, row, self._ground, row)
        return next((end for end in trusted if end != row and self._is_step(row, end)), None)

    def _advance(self, walk: _Walk, row: int, step: float) -> _Walk:
        """Take one frame: it passes an older row, waits beside older ground, or is new ground."""
        since = walk.via if walk.at is not None else (walk.waiting or [row])[0]
        moved = self._mileage[row] - self._mileage[since]
        gaps = self._older_ground(walk, row, moved)
        seen = self._seen_before(row)
        if passed := seen or self._within_touch(row, gaps, step):
            older = self._reach(walk, row, passed, moved + step)
            self.passes.repeats.append((row, older))
            self._place[row] = older
            return _Walk(older, row, matched=bool(seen))

        beside = bool(gaps) or (walk.matched and moved <= self._scale.alpha)
        if beside and moved <= LONGEST_SWERVE * self._scale.alpha:
            walk.waiting.append(row)
            walk.strayed |= min(gaps.values(), default=math.inf) > self._scale.width
            return walk
        self._lay(walk, [row])
        return _Walk(row, row)

    def _older_ground(self, walk: _Walk, row: int, moved: float) -> dict[int, float]:
        """Return the rows whose ground is beside this frame and faces its way, with the gaps."""
        pose, mileage = self._poses[row], self._mileage[row]
        nearest: dict[int, tuple[float, Spot]] = {}
        for gap, spot in self._ground.beside(pose):
            if (
                is_return(mileage - spot.mileage, gap, self._scale)
                and abs(math.remainder(spot.yaw - pose.yaw, math.tau)) <= SAME_WAY
                and (spot.row not in nearest or gap < nearest[spot.row][0])
            ):
                nearest[spot.row] = (gap, spot)
        in_sight = self._in_sight(pose, {older: spot for older, (_, spot) in nearest.items()})
        trusted = self._trust.among(in_sight, row, self._ground, walk.at, moved)
        return {older: nearest[older][0] for older in trusted}

    def _seen_before(self, row: int) -> list[int]:
        """Return the older row that loop closing found to show this place, if it is in reach."""
        older = self._place.get(self._trust.matches.get(row, -1))
        return [older] if older is not None and self._is_step(row, older) else []

    def _within_touch(self, row: int, gaps: dict[int, float], step: float) -> list[int]:
        """Return the older rows that this frame passes, nearest first."""
        width, pose = self._scale.width, self._poses[row]
        away = {old: pose.distance_to(self._poses[old]) for old in gaps if gaps[old] <= width}
        near = [old for old in away if away[old] <= math.hypot(width, step / 2)]
        near.sort(key=away.__getitem__)
        return self._in_sight(pose, {old: self._poses[old] for old in near})

    def _in_sight(self, pose: Pose, points: Mapping[int, Pose | Spot]) -> list[int]:
        """Return the rows whose points no wall hides from the pose."""
        if not (points and self._walls):
            return list(points)
        ends = np.array(list(points.values()))
        hidden = self._walls.crossed(np.tile(pose, (len(ends), 1)), ends)
        return list(compress(points, ~hidden))

    def _reach(self, walk: _Walk, row: int, passed: list[int], moved: float) -> int:
        """Go on to one of the rows passed: along mapped ground if it leads there, else by new."""
        if walk.at is not None:
            limit = DETOUR * moved + LEEWAY * self._scale.width
            if self._trust.matches.get(row) is not None:
                limit += self._scale.alpha  # sight places a frame less exactly than a pose does
            for older in passed:
                if older in self._ground.around(walk.at, limit):
                    return older
        elif not walk.strayed:
            return passed[0]
        last = walk.waiting[-1] if walk.waiting else walk.at
        direct = last is not None and self._is_step(last, passed[0])
        self._lay(walk, [passed[0]] if direct else [row, passed[0]])
        return passed[0]

    def _lay(self, walk: _Walk, onward: list[int]) -> None:
        """Chain the waiting frames, and then `onward`, from where the walk last was."""
        rows, chains = [*walk.waiting, *onward], self.passes.chains
        if walk.at is None:
            self._ground.add_spot(self._poses[rows[0]], rows[0], self._mileage[rows[0]])
        elif walk.at == walk.via or self._is_step(walk.at, rows[0]):
            rows.insert(0, walk.at)
        else:
            rows[:0] = [walk.at, walk.via]
        if walk.at != walk.via:
            chains.append(rows[:1])
        chains[-1].extend(rows[1:])

        self._place.update((row, row) for row in rows)
        for first, second in pairwise(rows):
            mileage = max(self._mileage.get(row, -math.inf) for row in (first, second, walk.via))
            self._ground.add_step((first, second), self._poses[first], self._poses[second], mileage)

    def _is_step(self, first: int, second: int) -> bool:
        start, end = self._poses[first], self._poses[second]
        return start.distance_to(end) <= self._scale.reach and not self._walls.block(
            np.array([start, end])
        )


class LooseEnds:
    """The rows at which the ground mapped so far begins, and those at which it stops."""

    def __init__(self, frames: Frames, width: float) -> None:
        self._positions, self._width = frames.positions, width
        edges = frames.base.edges if frames.base else None
        first, second = edges.ends[edges.driven].T if edges else np.empty((2, 0), int)
        self.starts: list[int] = np.setdiff1d(first, second).tolist()
        self.stops: list[int] = np.setdiff1d(second, first).tolist()

    def before(self, piece: list[int]) -> list[int]:
        """Return the stops from which one step leads into the piece."""
        return self._beyond(piece[0], piece[:2][-1], self.stops)

    def after(self, piece: list[int]) -> list[int]:
        """Return the starts to which one more step of the piece leads."""
        return self._beyond(piece[-1], piece[-2:][0], self.starts)

    def _beyond(self, end: int, inner: int, rows: list[int]) -> list[int]:
        step: Floats = self._positions[end] - self._positions[inner]
        if not step.any():
            return []
        offsets = self._positions[rows] - self._positions[end]
        ahead = np.clip(offsets @ step / (step @ step), 0, LONGEST_STEP)
        near = distances(offsets, ahead[:, None] * step) <= self._width
        return [rows[index] for index in np.flatnonzero(near)]
