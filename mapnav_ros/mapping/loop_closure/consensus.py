"""The revisits that drift can explain, all at once and with no rival."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.geometry import align_rigidly
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.loop_closure.places import Places
from mapnav_ros.mapping.loop_closure.pose_graph import PoseGraph, Solution, Ties
from mapnav_ros.mapping.loop_closure.sequences import Revisit

# The most that a revisit may add to the odometry's strain, in squared deviations.
PLAUSIBLE = 18.0
PLAUSIBLE_PER_TIE = 1.0
MEETING_TIES = 40
MET = 2.0  # squared deviations: the median misfit of ties that hold
JOINING_EVIDENCE = 40.0  # for a first tie between two groups, which odometry cannot check
EXPLAINED = 0.95  # of a revisit's places: if others account for this many, it is one more lap
RIVAL_OVERLAP = 0.5  # of the weaker revisit's places
RIVAL_EVIDENCE = 0.7  # of the stronger's
FIRST_DRIVE_LEAD = 1e4  # in weight: enough that later drives do not bend it


@dataclass(frozen=True, eq=False)
class Consensus:
    """Revisits that fit together, and the poses that they give."""

    revisits: tuple[Revisit, ...]
    ties: Ties
    groups: Ints  # for each piece, the first piece that it is tied to, through any others
    solution: Solution


def find_consensus(places: Places, revisits: Sequence[Revisit]) -> Consensus:
    """Accept revisits, strongest first. Two that explain one stretch equally well cancel out."""
    graph = PoseGraph(places)
    nothing = np.empty(0, np.int64)
    untied = Consensus(
        (), Ties(nothing, nothing, np.empty(0)), np.arange(places.pieces[-1] + 1), graph.start
    )
    history = [untied]  # the consensus after each acceptance
    doubted: set[Revisit] = set()
    index = 0
    while index < len(revisits):
        revisit, index = revisits[index], index + 1
        if revisit in doubted or _adds_nothing(places, graph, history[-1], revisit):
            continue
        if joined := _join(places, graph, history[-1], revisit):
            history.append(joined)
            continue
        for earlier, rival in enumerate(history[-1].revisits):
            if _rivals(rival, revisit) and _join(places, graph, history[earlier], revisit):
                doubted |= {rival, revisit}
                del history[earlier + 1 :]
                index = revisits.index(rival)
                break
    agreed = history[-1]
    return replace(agreed, solution=_settle(places, graph, agreed)) if agreed.revisits else agreed


def _settle(places: Places, graph: PoseGraph, agreed: Consensus) -> Solution:
    """Solve precisely. The first drive keeps its shape if the others can plausibly bend to it."""
    fixed = _fixed(places, agreed.groups)
    joint = graph.relax(agreed.solution, agreed.ties, fixed, final=True)
    if places.drives[0] == BASE or places.drives[-1] == 0:
        return joint
    led = graph.relax(joint, agreed.ties, fixed, final=True, lead=FIRST_DRIVE_LEAD)
    # A disagreement strains one drive twice as much as it does two that share it.
    plausible = led.strain <= 2 * joint.strain + PLAUSIBLE
    met = all(_met(graph, led, _ties(revisit, joint.poses)) for revisit in agreed.revisits)
    return led if plausible and met else joint


def _join(
    places: Places, graph: PoseGraph, agreed: Consensus, revisit: Revisit
) -> Consensus | None:
    """Return the consensus with one more revisit, or None if no likely drift explains it."""
    now, before = agreed.groups[places.pieces[[revisit.later[0], revisit.earlier[0]]]]
    if now != before:
        if revisit.evidence < JOINING_EVIDENCE:
            return None
        agreed = _merge(places, agreed, revisit)
    fixed = _fixed(places, agreed.groups)
    ties = _ties(revisit, agreed.solution.poses)
    # First the gap where the passes meet, so that length earns a look-alike no allowance.
    stages = [(ties.first(MEETING_TIES), PLAUSIBLE)]
    if len(ties) > MEETING_TIES:
        stages.append((ties, PLAUSIBLE + PLAUSIBLE_PER_TIE * len(ties)))
    solution = agreed.solution
    for tried, allowed in stages:
        solution = graph.relax(solution, agreed.ties + tried, fixed)
        if solution.strain - agreed.solution.strain > allowed or not _met(graph, solution, tried):
            return None
    return Consensus((*agreed.revisits, revisit), agreed.ties + ties, agreed.groups, solution)


def _merge(places: Places, agreed: Consensus, revisit: Revisit) -> Consensus:
    """Lay the later of the two groups that a revisit joins on the earlier."""
    poses, groups = agreed.solution.poses.copy(), agreed.groups[places.pieces]
    staying, moving = sorted((revisit.later, revisit.earlier), key=lambda side: groups[side[0]])
    kept, lost = groups[staying[0]], groups[moving[0]]
    meeting = poses[moving[:MEETING_TIES]], poses[staying[:MEETING_TIES]]
    poses[groups == lost] = align_rigidly(poses[groups == lost], *meeting, places.spacing)
    merged = np.where(agreed.groups == lost, kept, agreed.groups)
    return replace(agreed, groups=merged, solution=replace(agreed.solution, poses=poses))


def _adds_nothing(places: Places, graph: PoseGraph, agreed: Consensus, revisit: Revisit) -> bool:
    explained = np.zeros(len(revisit.later), bool)
    for accepted in agreed.revisits:
        explained |= _among(revisit.later, accepted.later)
    now, before = agreed.groups[places.pieces[[revisit.later[0], revisit.earlier[0]]]]
    return (
        explained.mean() >= EXPLAINED
        and now == before
        and _met(graph, agreed.solution, _ties(revisit, agreed.solution.poses))
    )


def _ties(revisit: Revisit, poses: Floats) -> Ties:
    """Tie the pairs, taking it that the headings have drifted by less than half a turn."""
    ahead = poses[revisit.later, 2] - poses[revisit.earlier, 2]
    drift = np.unwrap(ahead)
    turns = ahead - drift + math.tau * np.rint(np.median(drift) / math.tau)
    return Ties(revisit.later, revisit.earlier, turns)


def _met(graph: PoseGraph, solution: Solution, ties: Ties) -> bool:
    return bool(np.median(graph.tie_misfit(solution.poses, ties)) <= MET)


def _fixed(places: Places, groups: Ints) -> Bools:
    """Hold the base map still, and the first place of every group."""
    fixed = places.drives == BASE
    fixed[np.searchsorted(places.pieces, groups)] = True
    return fixed


def _rivals(stronger: Revisit, weaker: Revisit) -> bool:
    """Tell whether the two are about equally good accounts of the same stretch."""
    shared = max(
        _among(side, own).mean()
        for side in (weaker.later, weaker.earlier)
        for own in (stronger.later, stronger.earlier)
    )
    return bool(shared >= RIVAL_OVERLAP and weaker.evidence >= RIVAL_EVIDENCE * stronger.evidence)


def _among(these: Ints, stretch: Ints) -> Bools:
    """Tell which places lie between the first and the last of a stretch."""
    return (stretch.min() <= these) & (these <= stretch.max())
