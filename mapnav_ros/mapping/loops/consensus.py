"""The revisits that drift can explain, all at once and with no rival."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Bools, Ints
from mapnav_ros.mapping.loops.places import BASE, Places
from mapnav_ros.mapping.loops.pose_graph import PoseGraph, Solution, Ties
from mapnav_ros.mapping.loops.rigid import carry
from mapnav_ros.mapping.loops.sequences import Revisit

# The most that a revisit may add to the pose graph's cost, in squared deviations.
PLAUSIBLE = 20.0
PLAUSIBLE_PER_TIE = 1.0
RIVAL_OVERLAP = 0.5  # of the weaker revisit's places
RIVAL_EVIDENCE = 0.7  # of the stronger's
LATER_DRIVES = 4.0  # times less certain than the first, so that they take on its shape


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
        if revisit in doubted:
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
    if not agreed.revisits:
        return agreed
    fixed = _fixed(places, agreed.groups)
    solution = PoseGraph(places, LATER_DRIVES).relax(agreed.solution, agreed.ties, fixed)
    return replace(agreed, solution=solution)


def _join(
    places: Places, graph: PoseGraph, agreed: Consensus, revisit: Revisit
) -> Consensus | None:
    """Return the consensus with one more revisit, or None if no likely drift explains it."""
    poses, groups = agreed.solution.poses.copy(), agreed.groups
    sides = sorted(
        (revisit.later, revisit.earlier), key=lambda side: groups[places.pieces[side[0]]]
    )
    staying, moving = (groups[places.pieces[side[0]]] for side in sides)
    if moving != staying:
        moved = groups[places.pieces] == moving
        poses[moved] = carry(poses[moved], poses[sides[1]], poses[sides[0]], places.spacing)
        groups = np.where(groups == moving, staying, groups)

    ahead = poses[revisit.later, 2] - poses[revisit.earlier, 2]
    drift = np.unwrap(ahead)
    turns = ahead - drift + math.tau * np.rint(np.median(drift) / math.tau)
    ties = Ties(
        np.concatenate([agreed.ties.later, revisit.later]),
        np.concatenate([agreed.ties.earlier, revisit.earlier]),
        np.concatenate([agreed.ties.turns, turns]),
    )
    solution = graph.relax(replace(agreed.solution, poses=poses), ties, _fixed(places, groups))
    if not solution.cost - agreed.solution.cost <= PLAUSIBLE + PLAUSIBLE_PER_TIE * len(turns):
        return None
    return Consensus((*agreed.revisits, revisit), ties, groups, solution)


def _fixed(places: Places, groups: Ints) -> Bools:
    """Hold the base map still, and the first place of every group."""
    fixed = places.drives == BASE
    fixed[np.searchsorted(places.pieces, groups)] = True
    return fixed


def _rivals(stronger: Revisit, weaker: Revisit) -> bool:
    """Tell whether the two are about equally good accounts of the same stretch."""
    shared = max(
        np.mean((low <= side) & (side <= high))
        for side in (weaker.later, weaker.earlier)
        for low, high in (np.sort(own)[[0, -1]] for own in (stronger.later, stronger.earlier))
    )
    return bool(shared >= RIVAL_OVERLAP and weaker.evidence >= RIVAL_EVIDENCE * stronger.evidence)
