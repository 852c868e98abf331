"""The revisits that drift can explain, all at once and with no ambiguity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.geometry import align_rigidly
from mapnav_ros.landmark_map import on_same_level
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.loop_closure.places import Places
from mapnav_ros.mapping.loop_closure.pose_graph import LoopConstraints, OptimizedPoses, PoseGraph
from mapnav_ros.mapping.loop_closure.sequences import Revisit

# The most that a revisit may add to the odometry's chi-squared.
MAX_CHI2_INCREASE = 18.0
FIRST_CONSTRAINTS = 40  # of a revisit: they tell the gap where the passes meet
MAX_RESIDUAL = 2.0  # the median chi-squared of constraints that hold
MIN_MERGE_SCORE = 40.0  # for a first constraint between two groups, which odometry cannot check
EXPLAINED = 0.95  # of a revisit's places: if others account for this many, it is one more lap
AMBIGUOUS_OVERLAP = 0.5  # of the weaker revisit's places
AMBIGUOUS_SCORE = 0.7  # of the stronger's
FIRST_DRIVE_WEIGHT = 1e4  # enough that later drives do not bend it
GROWTH = 4  # of each batch of revisits over the last that fitted


@dataclass(frozen=True, eq=False)
class Consensus:
    """Revisits that fit together, and the poses that they give."""

    revisits: tuple[Revisit, ...]
    constraints: LoopConstraints  # one for each pair of each revisit, by appearance
    groups: Ints  # for each segment, the first segment that it is connected to, through any others
    solution: OptimizedPoses
    heights: Floats  # (p, 2) those of the places, from one origin in each group

    def constraints_by_revisit(self) -> list[LoopConstraints]:
        """Return the constraints of each revisit."""
        ends = accumulate((len(revisit.later) for revisit in self.revisits), initial=0)
        return [self.constraints[start:stop] for start, stop in pairwise(ends)]


def find_consensus(places: Places, revisits: Sequence[Revisit]) -> Consensus:
    """Accept revisits, strongest first. Two that explain one stretch equally well cancel out.

    Those that clearly fit are solved together. Only one in doubt costs a solve of its own.
    """
    graph = PoseGraph(places)
    nothing = np.empty(0, np.int64)
    none = LoopConstraints.by_appearance(nothing, nothing, np.empty(0), places.spacing)
    groups = np.arange(places.segments[-1] + 1)
    history = [Consensus((), none, groups, graph.start, places.heights)]  # after each acceptance
    ambiguous: set[Revisit] = set()
    # A further account of a stretch mostly follows from the others, and then needs no solve.
    further = {r for index, r in enumerate(revisits) if _is_explained(r, revisits[:index])}
    revisits = sorted(revisits, key=further.__contains__)
    pending, reach = revisits, 1
    while pending:
        batch, chi2 = _compatible(places, graph, history[-1], pending[:reach])
        if len(batch) > 1 and (joined := _join(places, graph, history[-1], batch, chi2)):
            history.append(joined)
            pending, reach = pending[len(batch) :], GROWTH * len(batch)
            continue
        revisit, *pending = pending
        if _is_redundant(places, graph, history[-1], revisit):
            continue
        if joined := _join(places, graph, history[-1], [revisit]):
            history.append(joined)
            reach = GROWTH
        elif rival := _rival(places, graph, history, revisit):
            ambiguous |= {rival, revisit}
            history = [each for each in history if rival not in each.revisits]
            settled = {*ambiguous, *history[-1].revisits}
            pending = [each for each in revisits if each not in settled]
        else:
            reach = 1
    return history[-1]


def optimize_all(
    places: Places, consensus: Consensus, constraints: LoopConstraints
) -> OptimizedPoses:
    """Solve precisely. The first drive keeps its shape if the others can plausibly bend to it."""
    measured = constraints[np.flatnonzero(constraints.poses[:, 0])]  # the others have no offset
    graph = PoseGraph(places, np.concatenate([measured.later, measured.earlier]))
    fixed = _fixed(places, consensus.groups)
    joint = graph.optimize(consensus.solution, constraints, fixed, final=True)
    if places.drives[0] == BASE or places.drives[-1] == 0:
        return joint
    anchored = graph.optimize(
        joint, constraints, fixed, final=True, first_weight=FIRST_DRIVE_WEIGHT
    )
    # A disagreement gives one drive twice the chi-squared of two that share it.
    plausible = anchored.chi2 <= 2 * joint.chi2 + MAX_CHI2_INCREASE
    satisfied = _satisfied(graph, anchored, consensus.constraints_by_revisit())
    return anchored if plausible and satisfied else joint


def _compatible(
    places: Places, graph: PoseGraph, consensus: Consensus, revisits: Sequence[Revisit]
) -> tuple[list[Revisit], float]:
    """Return the first revisits, as long as drift explains them with ease, and their cost."""
    loops: list[Revisit] = []
    for revisit in revisits:
        now, before = _groups(places, consensus, revisit)
        if now != before or _is_explained(revisit, [*consensus.revisits, *loops]):
            break
        loops.append(revisit)
    if len(loops) < 2:
        return [], 0.0
    solution, fixed = consensus.solution, _fixed(places, consensus.groups)
    gaps = [_constraints(places, solution, loop)[:FIRST_CONSTRAINTS] for loop in loops]
    chi2 = graph.predicted_chi2(solution, consensus.constraints, fixed, gaps)
    # The prediction is linear, so it is given only half the allowance.
    count = int(np.logical_and.accumulate(chi2 <= MAX_CHI2_INCREASE / 2).sum())
    return loops[:count], float(chi2[:count].sum())


def _join(
    places: Places,
    graph: PoseGraph,
    consensus: Consensus,
    revisits: Sequence[Revisit],
    predicted: float = 0.0,
) -> Consensus | None:
    """Return the consensus with more revisits, or None if no likely drift explains them."""
    for revisit in revisits:
        now, before = _groups(places, consensus, revisit)
        if now != before:
            if revisit.score < MIN_MERGE_SCORE:
                return None
            consensus = _merge(places, consensus, revisit)
        # Storeys can look the same, and odometry in the plane puts them in one place.
        if not on_same_level(*consensus.heights[np.array([revisit.later, revisit.earlier])]).all():
            return None
    fixed, solution = _fixed(places, consensus.groups), consensus.solution
    whole = [_constraints(places, solution, revisit) for revisit in revisits]
    # First the gap where the passes meet, so that length earns a look-alike no allowance.
    stages = [([each[:FIRST_CONSTRAINTS] for each in whole], 0)]
    if long := [len(each) for each in whole if len(each) > FIRST_CONSTRAINTS]:
        stages.append((whole, sum(long)))
    for tried, degrees_of_freedom in stages:
        constraints = LoopConstraints.join([consensus.constraints, *tried])
        solution = graph.optimize(solution, constraints, fixed)
        allowed = MAX_CHI2_INCREASE + predicted + degrees_of_freedom
        if solution.chi2 - consensus.solution.chi2 > allowed or not _satisfied(
            graph, solution, tried
        ):
            return None
    accepted = (*consensus.revisits, *revisits)
    return replace(consensus, revisits=accepted, constraints=constraints, solution=solution)


def _rival(
    places: Places, graph: PoseGraph, history: Sequence[Consensus], refused: Revisit
) -> Revisit | None:
    """Return an accepted revisit in whose place the refused one would have done as well."""
    for before, after in pairwise(history):
        batch = after.revisits[len(before.revisits) :]
        for index, accepted in enumerate(batch):
            if _are_ambiguous(accepted, refused):
                cost = after.solution.chi2 - before.solution.chi2
                until = _join(places, graph, before, batch[:index], cost) if index else before
                if _join(places, graph, until or before, [refused]):
                    return accepted
    return None


def _groups(places: Places, consensus: Consensus, revisit: Revisit) -> Ints:
    return consensus.groups[places.segments[[revisit.later[0], revisit.earlier[0]]]]


def _merge(places: Places, consensus: Consensus, revisit: Revisit) -> Consensus:
    """Lay the later of the two groups that a revisit joins on the earlier."""
    poses, groups = consensus.solution.poses.copy(), consensus.groups[places.segments]
    staying, moving = sorted((revisit.later, revisit.earlier), key=lambda side: groups[side[0]])
    kept, lost = groups[staying[0]], groups[moving[0]]
    overlap = poses[moving[:FIRST_CONSTRAINTS]], poses[staying[:FIRST_CONSTRAINTS]]
    poses[groups == lost] = align_rigidly(poses[groups == lost], *overlap, places.spacing)
    heights = consensus.heights.copy()
    there, here = (np.nan_to_num(heights[side[:FIRST_CONSTRAINTS]]) for side in (staying, moving))
    heights[groups == lost] += np.median(there - here, axis=0)
    merged = np.where(consensus.groups == lost, kept, consensus.groups)
    return replace(
        consensus, groups=merged, heights=heights, solution=replace(consensus.solution, poses=poses)
    )


def _is_redundant(places: Places, graph: PoseGraph, consensus: Consensus, revisit: Revisit) -> bool:
    now, before = _groups(places, consensus, revisit)
    return (
        now == before
        and _is_explained(revisit, consensus.revisits)
        and _satisfied(
            graph, consensus.solution, [_constraints(places, consensus.solution, revisit)]
        )
    )


def _is_explained(revisit: Revisit, others: Sequence[Revisit]) -> bool:
    explained = np.zeros(len(revisit.later), bool)
    for other in others:
        explained |= _among(revisit.later, other.later)
    return bool(explained.mean() >= EXPLAINED)


def _constraints(places: Places, solution: OptimizedPoses, revisit: Revisit) -> LoopConstraints:
    """Constrain the pairs, taking it that the headings have drifted by less than half a turn."""
    ahead = solution.poses[revisit.later, 2] - solution.poses[revisit.earlier, 2]
    drift = np.unwrap(ahead)
    turns = ahead - drift + math.tau * np.rint(np.median(drift) / math.tau)
    return LoopConstraints.by_appearance(revisit.later, revisit.earlier, turns, places.spacing)


def _satisfied(
    graph: PoseGraph, solution: OptimizedPoses, revisits: Sequence[LoopConstraints]
) -> bool:
    return all(
        np.median(graph.constraint_chi2(solution.poses, constraints)) <= MAX_RESIDUAL
        for constraints in revisits
    )


def _fixed(places: Places, groups: Ints) -> Bools:
    """Hold the base map still, and the first place of every group."""
    fixed = places.drives == BASE
    fixed[np.searchsorted(places.segments, groups)] = True
    return fixed


def _are_ambiguous(stronger: Revisit, weaker: Revisit) -> bool:
    """Tell whether the two are about equally good accounts of the same stretch."""
    shared = max(
        _among(side, own).mean()
        for side in (weaker.later, weaker.earlier)
        for own in (stronger.later, stronger.earlier)
    )
    return bool(shared >= AMBIGUOUS_OVERLAP and weaker.score >= AMBIGUOUS_SCORE * stronger.score)


def _among(these: Ints, stretch: Ints) -> Bools:
    """Tell which places lie between the first and the last of a stretch."""
    return (stretch.min() <= these) & (these <= stretch.max())
