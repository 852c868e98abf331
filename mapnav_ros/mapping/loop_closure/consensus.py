"""The revisits that drift can explain, all at once and with no ambiguity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
CHI2_PER_CONSTRAINT = 1.0
FIRST_CONSTRAINTS = 40
MAX_RESIDUAL = 2.0  # the median chi-squared of constraints that hold
MIN_MERGE_SCORE = 40.0  # for a first constraint between two groups, which odometry cannot check
EXPLAINED = 0.95  # of a revisit's places: if others account for this many, it is one more lap
AMBIGUOUS_OVERLAP = 0.5  # of the weaker revisit's places
AMBIGUOUS_SCORE = 0.7  # of the stronger's
FIRST_DRIVE_WEIGHT = 1e4  # enough that later drives do not bend it


@dataclass(frozen=True, eq=False)
class Consensus:
    """Revisits that fit together, and the poses that they give."""

    revisits: tuple[Revisit, ...]
    constraints: LoopConstraints
    groups: Ints  # for each segment, the first segment that it is connected to, through any others
    solution: OptimizedPoses
    heights: Floats  # (p, 2) those of the places, from one origin in each group


def find_consensus(places: Places, revisits: Sequence[Revisit]) -> Consensus:
    """Accept revisits, strongest first. Two that explain one stretch equally well cancel out."""
    graph = PoseGraph(places)
    nothing = np.empty(0, np.int64)
    initial = Consensus(
        (),
        LoopConstraints(nothing, nothing, np.empty(0)),
        np.arange(places.segments[-1] + 1),
        graph.start,
        places.heights,
    )
    history = [initial]  # the consensus after each acceptance
    ambiguous: set[Revisit] = set()
    index = 0
    while index < len(revisits):
        revisit, index = revisits[index], index + 1
        if revisit in ambiguous or _is_redundant(places, graph, history[-1], revisit):
            continue
        if joined := _join(places, graph, history[-1], revisit):
            history.append(joined)
            continue
        for earlier, competitor in enumerate(history[-1].revisits):
            if _are_ambiguous(competitor, revisit) and _join(
                places, graph, history[earlier], revisit
            ):
                ambiguous |= {competitor, revisit}
                del history[earlier + 1 :]
                index = revisits.index(competitor)
                break
    consensus = history[-1]
    return (
        replace(consensus, solution=_final_solution(places, graph, consensus))
        if consensus.revisits
        else consensus
    )


def _final_solution(places: Places, graph: PoseGraph, consensus: Consensus) -> OptimizedPoses:
    """Solve precisely. The first drive keeps its shape if the others can plausibly bend to it."""
    fixed = _fixed(places, consensus.groups)
    joint = graph.optimize(consensus.solution, consensus.constraints, fixed, final=True)
    if places.drives[0] == BASE or places.drives[-1] == 0:
        return joint
    anchored = graph.optimize(
        joint, consensus.constraints, fixed, final=True, first_weight=FIRST_DRIVE_WEIGHT
    )
    # A disagreement gives one drive twice the chi-squared of two that share it.
    plausible = anchored.chi2 <= 2 * joint.chi2 + MAX_CHI2_INCREASE
    satisfied = all(
        _satisfied(graph, anchored, _constraints(revisit, joint.poses))
        for revisit in consensus.revisits
    )
    return anchored if plausible and satisfied else joint


def _join(
    places: Places, graph: PoseGraph, consensus: Consensus, revisit: Revisit
) -> Consensus | None:
    """Return the consensus with one more revisit, or None if no likely drift explains it."""
    now, before = consensus.groups[places.segments[[revisit.later[0], revisit.earlier[0]]]]
    if now != before:
        if revisit.score < MIN_MERGE_SCORE:
            return None
        consensus = _merge(places, consensus, revisit)
    # Storeys can look the same, and odometry in the plane puts them in one place.
    if not on_same_level(*consensus.heights[np.array([revisit.later, revisit.earlier])]).all():
        return None
    fixed = _fixed(places, consensus.groups)
    constraints = _constraints(revisit, consensus.solution.poses)
    # First the gap where the passes meet, so that length earns a look-alike no allowance.
    stages = [(constraints.first(FIRST_CONSTRAINTS), MAX_CHI2_INCREASE)]
    if len(constraints) > FIRST_CONSTRAINTS:
        stages.append((constraints, MAX_CHI2_INCREASE + CHI2_PER_CONSTRAINT * len(constraints)))
    solution = consensus.solution
    for tried, allowed in stages:
        solution = graph.optimize(solution, consensus.constraints + tried, fixed)
        if solution.chi2 - consensus.solution.chi2 > allowed or not _satisfied(
            graph, solution, tried
        ):
            return None
    return Consensus(
        (*consensus.revisits, revisit),
        consensus.constraints + constraints,
        consensus.groups,
        solution,
        consensus.heights,
    )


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
    explained = np.zeros(len(revisit.later), bool)
    for accepted in consensus.revisits:
        explained |= _among(revisit.later, accepted.later)
    now, before = consensus.groups[places.segments[[revisit.later[0], revisit.earlier[0]]]]
    return (
        explained.mean() >= EXPLAINED
        and now == before
        and _satisfied(graph, consensus.solution, _constraints(revisit, consensus.solution.poses))
    )


def _constraints(revisit: Revisit, poses: Floats) -> LoopConstraints:
    """Constrain the pairs, taking it that the headings have drifted by less than half a turn."""
    ahead = poses[revisit.later, 2] - poses[revisit.earlier, 2]
    drift = np.unwrap(ahead)
    turns = ahead - drift + math.tau * np.rint(np.median(drift) / math.tau)
    return LoopConstraints(revisit.later, revisit.earlier, turns)


def _satisfied(graph: PoseGraph, solution: OptimizedPoses, constraints: LoopConstraints) -> bool:
    return bool(np.median(graph.constraint_chi2(solution.poses, constraints)) <= MAX_RESIDUAL)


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
