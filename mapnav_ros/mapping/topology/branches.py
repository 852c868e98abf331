"""Tracing the drives, to tell new path from path already mapped facing the same way."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.mapping.frames import Frames, distances
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.mapping.topology.path_index import AssociationGate, PathIndex, PathPoint
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.pose import Pose, travelled

MAX_HEADING_DIFFERENCE = math.radians(45)  # beyond it, a forward camera sees another view
DETOUR_RATIO = 1.5  # a way this many times longer than another is a different way
END_TOLERANCE = 4.0  # widths by which two ways over the same ground may differ at their ends
LONGEST_SWERVE = 3.0  # alphas; a pass that stays beside the old line for longer is its own line
FORK_SLOPE = 0.05  # m sideways a metre: passes that part or meet faster are forking or merging
LONGEST_STEP = 1.25  # times the step next to it


@dataclass(frozen=True, eq=False)
class Branches:
    """What the drives covered."""

    branches: list[list[int]]  # rows over new ground; the first and last may be of an older branch
    overlaps: list[tuple[int, int]]  # in the order driven: a row, and the older row that it passed
    paths: PathIndex


@dataclass
class _Cursor:
    """How far one segment has been traced."""

    at: int | None = None  # the last row reached that belongs to a branch
    via: int = 0  # the frame that reached it
    matched: bool = False  # it was reached through a loop closure's match
    waiting: list[int] = field(default_factory=list)  # frames since, all beside mapped ground
    left_path: bool = False  # one of those was more than a path's width from it


def trace_branches(
    frames: Frames, segments: Sequence[Ints], scale: Scale, walls: Walls, gate: AssociationGate
) -> Branches:
    """Make a branch of each stretch of new path, from and to the branches that it leaves."""
    tracer = _Tracer(frames, scale, walls, gate)
    for segment in segments:
        tracer.trace(segment)
    return tracer.traced


def is_return(driven: Floats | float, gap: Floats | float, scale: Scale) -> Bools | bool:
    """Tell ground that the robot has come back to from the ground just behind it."""
    return driven > DETOUR_RATIO * gap + 2 * scale.width


class _Tracer:
    def __init__(self, frames: Frames, scale: Scale, walls: Walls, gate: AssociationGate) -> None:
        self.traced = Branches([], [], PathIndex(scale.width, frames.base))
        self._paths = self.traced.paths
        self._scale, self._walls, self._gate = scale, walls, gate
        self._poses = list(map(Pose._make, frames.poses.tolist()))
        self._mileage: dict[int, float] = {}
        self._odometer = 0.0
        self._open_ends = OpenEnds(frames, scale.width)
        self._mapped_row = {row: row for row in range(frames.old)}  # of each frame, on a branch
        # The overlaps since a branch was last extended: the cursor before each, and its offset.
        self._trail: list[tuple[_Cursor, float]] = []

    def trace(self, segment: Ints) -> None:
        rows = segment.tolist()
        mileage = self._odometer + travelled(np.array([self._poses[row] for row in rows]))
        self._mileage.update(zip(rows, mileage.tolist(), strict=True))
        self._odometer = mileage[-1] + 2 * LONGEST_SWERVE * self._scale.alpha
        steps = np.diff(mileage, prepend=mileage[0], append=mileage[-1])
        stop = self._one_step_from(rows[0], self._open_ends.before(rows))
        cursor = _Cursor() if stop is None else _Cursor(stop, rows[0])
        self._trail.clear()
        longer = np.maximum(steps[:-1], steps[1:]).tolist()
        for row, following, step in zip(rows, [*rows[1:], rows[-1]], longer, strict=True):
            cursor = self._advance(cursor, row, following, step)
        if cursor.left_path:
            self._extend_branch(cursor, [])

        if self._mapped_row.get(rows[0]) == rows[0]:
            self._open_ends.starts.append(rows[0])
        if self._mapped_row.get(last := rows[-1]) == last:
            self._open_ends.stops.append(last)
            if (start := self._one_step_from(last, self._open_ends.after(rows))) is not None:
                self._extend_branch(_Cursor(last, last), [start])

    def _one_step_from(self, row: int, ends: list[int]) -> int | None:
        """Return an open end to join a segment's end to, unless that stands on older ground."""
        if not ends or any(
            gap <= self._scale.width
            and is_return(self._mileage[row] - point.mileage, gap, self._scale)
            for gap, point in self._paths.nearby(self._poses[row])
        ):
            return None
        admitted = self._gate.admit(ends, row, self._paths, row)
        return next((end for end in admitted if end != row and self._is_step(row, end)), None)

    def _advance(self, cursor: _Cursor, row: int, following: int, step: float) -> _Cursor:
        """Take one frame: it passes an older row, waits beside older ground, or is new ground."""
        since = cursor.via if cursor.at is not None else (cursor.waiting or [row])[0]
        moved = self._mileage[row] - self._mileage[since]
        gaps = self._nearby_rows(cursor, row, moved)
        seen = self._matched_rows(row)
        passed = seen or self._overlapped_rows(row, gaps, step)
        may_wait = moved <= LONGEST_SWERVE * self._scale.alpha
        if passed and may_wait and cursor.left_path and self._is_merging(row, following, passed[0]):
            cursor.waiting.append(row)
            return cursor
        if passed:
            older = self._move_to(cursor, row, passed, moved + step)
            self.traced.overlaps.append((row, older))
            self._mapped_row[row] = older
            return _Cursor(older, row, matched=bool(seen))

        beside = bool(gaps) or (cursor.matched and moved <= self._scale.alpha)
        if beside and may_wait:
            cursor.waiting.append(row)
            cursor.left_path |= min(gaps.values(), default=math.inf) > self._scale.width
            return cursor
        self._extend_branch(cursor, [row])
        return _Cursor(row, row)

    def _nearby_rows(self, cursor: _Cursor, row: int, moved: float) -> dict[int, float]:
        """Return the rows whose ground is beside this frame and faces its way, with the gaps."""
        pose, mileage = self._poses[row], self._mileage[row]
        nearest: dict[int, tuple[float, PathPoint]] = {}
        for gap, point in self._paths.nearby(pose):
            if (
                is_return(mileage - point.mileage, gap, self._scale)
                and abs(math.remainder(point.yaw - pose.yaw, math.tau)) <= MAX_HEADING_DIFFERENCE
                and (point.row not in nearest or gap < nearest[point.row][0])
            ):
                nearest[point.row] = (gap, point)
        visible = self._visible(pose, {older: point for older, (_, point) in nearest.items()})
        admitted = self._gate.admit(visible, row, self._paths, cursor.at, moved)
        return {older: nearest[older][0] for older in admitted}

    def _matched_rows(self, row: int) -> list[int]:
        """Return the older row that loop closing found to show this place, if it is in reach."""
        older = self._mapped_row.get(self._gate.matches.get(row, -1))
        return [older] if older is not None and self._is_step(row, older) else []

    def _overlapped_rows(self, row: int, gaps: dict[int, float], step: float) -> list[int]:
        """Return the older rows that this frame passes, nearest first."""
        width, pose = self._scale.width, self._poses[row]
        away = {old: pose.distance_to(self._poses[old]) for old in gaps if gaps[old] <= width}
        near = [old for old in away if away[old] <= math.hypot(width, step / 2)]
        near.sort(key=away.__getitem__)
        return self._visible(pose, {old: self._poses[old] for old in near})

    def _visible(self, pose: Pose, points: Mapping[int, Pose | PathPoint]) -> list[int]:
        """Return the rows whose points no wall hides from the pose."""
        if not (points and self._walls):
            return list(points)
        ends = np.array(list(points.values()))
        hidden = self._walls.crossed(np.tile(pose, (len(ends), 1)), ends)
        return list(compress(points, ~hidden))

    def _move_to(self, cursor: _Cursor, row: int, passed: list[int], moved: float) -> int:
        """Go on to one of the rows passed: along mapped ground if it leads there, else by new."""
        if cursor.at is not None:
            limit = DETOUR_RATIO * moved + END_TOLERANCE * self._scale.width
            if self._gate.matches.get(row) is not None:
                limit += self._scale.alpha  # a match places a frame less exactly than a pose does
            for older in passed:
                if older in self._paths.reachable(cursor.at, limit):
                    self._trail.append((cursor, self._offset(row, older)))
                    return older
        elif not cursor.left_path:
            return passed[0]
        last = cursor.waiting[-1] if cursor.waiting else cursor.at
        direct = last is not None and self._is_step(last, passed[0])
        self._extend_branch(cursor, [passed[0]] if direct else [row, passed[0]])
        return passed[0]

    def _extend_branch(self, cursor: _Cursor, onward: list[int]) -> None:
        """Add to a branch the waiting frames, and then `onward`, from where the cursor last was."""
        cursor = self._back_to_fork(cursor)
        rows, branches = [*cursor.waiting, *onward], self.traced.branches
        if cursor.at is None:
            self._paths.add_point(self._poses[rows[0]], rows[0], self._mileage[rows[0]])
        elif cursor.at == cursor.via or self._is_step(cursor.at, rows[0]):
            rows.insert(0, cursor.at)
        else:
            rows[:0] = [cursor.at, cursor.via]
        if cursor.at != cursor.via:
            branches.append(rows[:1])
        branches[-1].extend(rows[1:])

        self._mapped_row.update((row, row) for row in rows)
        for first, second in pairwise(rows):
            mileage = max(self._mileage.get(row, -math.inf) for row in (first, second, cursor.via))
            self._paths.add_step((first, second), self._poses[first], self._poses[second], mileage)

    def _back_to_fork(self, cursor: _Cursor) -> _Cursor:
        """Take back the overlaps during which the pass was already leaving the older path.

        Otherwise the branch would begin with a step sideways, a path's width long.
        """
        while self._trail:
            before, offset = self._trail.pop()
            on_own_branch = before.at == before.via
            nearer = self._trail[-1][1] if self._trail else 0.0 if on_own_branch else offset
            step = self._mileage[cursor.via] - self._mileage[before.via]
            if offset - nearer <= FORK_SLOPE * step:
                break
            self.traced.overlaps.pop()
            cursor = replace(before, waiting=[*before.waiting, cursor.via, *cursor.waiting])
        self._trail.clear()
        return cursor

    def _is_merging(self, row: int, following: int, older: int) -> bool:
        """Tell whether the pass is still closing in on the older path."""
        step = self._mileage[following] - self._mileage[row]
        return self._offset(row, older) - self._offset(following, older) > FORK_SLOPE * step

    def _offset(self, row: int, older: int) -> float:
        return abs(self._poses[older].step_to(self._poses[row]).y)

    def _is_step(self, first: int, second: int) -> bool:
        start, end = self._poses[first], self._poses[second]
        return start.distance_to(end) <= self._scale.max_edge and not self._walls.block(
            np.array([start, end])
        )


class OpenEnds:
    """The rows at which the ground mapped so far begins, and those at which it stops."""

    def __init__(self, frames: Frames, width: float) -> None:
        self._positions, self._width = frames.positions, width
        edges = frames.base.edges if frames.base else None
        first, second = edges.ends[edges.driven].T if edges else np.empty((2, 0), int)
        self.starts: list[int] = np.setdiff1d(first, second).tolist()
        self.stops: list[int] = np.setdiff1d(second, first).tolist()

    def before(self, segment: list[int]) -> list[int]:
        """Return the stops from which one step leads into the segment."""
        return self._beyond(segment[0], segment[:2][-1], self.stops)

    def after(self, segment: list[int]) -> list[int]:
        """Return the starts to which one more step of the segment leads."""
        return self._beyond(segment[-1], segment[-2:][0], self.starts)

    def _beyond(self, end: int, inner: int, rows: list[int]) -> list[int]:
        step: Floats = self._positions[end] - self._positions[inner]
        if not step.any():
            return []
        offsets = self._positions[rows] - self._positions[end]
        ahead = np.clip(offsets @ step / (step @ step), 0, LONGEST_STEP)
        near = distances(offsets, ahead[:, None] * step) <= self._width
        return [rows[index] for index in np.flatnonzero(near)]
