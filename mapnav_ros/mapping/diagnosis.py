"""Warnings about a finished map, each with its cause and its cure."""

from __future__ import annotations

import logging

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.landmark_map import LEVEL_GAP, LandmarkMap
from mapnav_ros.mapping.coverage import unposed_stretches
from mapnav_ros.mapping.frames import Frames, distances
from mapnav_ros.mapping.topology.route_graph import RouteGraph
from mapnav_ros.mapping.topology.walls import is_on_plan

logger = logging.getLogger(__name__)

NAMED_JUMPS = 3


def warn_of_flaws(site: LandmarkMap, graph: RouteGraph, floor_plan: FloorPlan | None) -> None:
    """Warn of whatever the user should know before a robot drives by this map."""
    if floor_plan is not None:
        _warn_of_unused_floor_plan(floor_plan, graph.frames)
    if graph.matches is None:  # otherwise passes were joined by their views
        _warn_of_height_drift(graph)
    _warn_of_gaps(site, graph)
    if stretches := unposed_stretches(site):
        logger.warning(
            "on %.1f m of the route the taught frames cannot be posed, so a robot may stop there, "
            "as near (%.1f, %.1f); `mapnav info` lists the stretches. Raise the number of "
            "landmarks, or teach them again with more light or texture in view",
            sum(stretch.length for stretch in stretches),
            *site.positions[stretches[0].landmarks[0]],
        )


def _warn_of_unused_floor_plan(plan: FloorPlan, frames: Frames) -> None:
    if not plan.walls.any():
        logger.warning("the floor plan has no walls; check its `negate` and `occupied_thresh`")
    elif not is_on_plan(plan, frames.poses).any():
        logger.warning(
            "no frame lies on the floor plan, so its walls do nothing; check that the floor plan "
            "and the poses share a frame"
        )


def _warn_of_height_drift(graph: RouteGraph) -> None:
    crossings = np.array([(each.here.row, each.there.row) for each in graph.intersections], int)
    here, there = np.vstack([graph.overlaps, crossings.reshape(-1, 2)]).T
    gaps = np.abs(graph.frames.heights[here, 0] - graph.frames.heights[there, 0])
    if (gaps > LEVEL_GAP).any():
        logger.warning(
            "passes that are joined at (%.1f, %.1f) differ by %.1f m in z, which is taken for "
            "drift since no ramp lies between them; if they are two levels, lower height_drift",
            *graph.frames.positions[here[np.nanargmax(gaps)]],
            np.nanmax(gaps),
        )


def _warn_of_gaps(site: LandmarkMap, graph: RouteGraph) -> None:
    ends, size = site.edges.ends, len(site)
    adjacency = sparse.coo_matrix((np.ones(len(ends)), tuple(ends.T)), (size, size))
    count, parts = csgraph.connected_components(adjacency, directed=False)
    if site.method == "threshold" and (count > 1 or site.quality.geo_max > site.alpha):
        logger.warning("the threshold leaves gaps over alpha; the method `flow` leaves none")
    elif count > 1:
        cures = [*_jumps(graph.frames), "drive from one part to the other and extend the map"]
        if site.heights is not None:
            levels = site.heights[np.unique(parts, return_index=True)[1], 0]
            if np.ptp(levels[np.isfinite(levels)].tolist() or [0.0]) > LEVEL_GAP:
                cures.append("if only their z differs, and wrongly, switch use_height off")
        logger.warning(
            "the map is in %d parts that no plan can cross between; %s", count, "; ".join(cures)
        )
    elif size == 1:
        logger.warning("the map has a single landmark; drive the robot while teaching")


def _jumps(frames: Frames) -> list[str]:
    """Describe the largest jumps within the drives, in the order driven."""
    rows = np.setdiff1d(frames.old + np.flatnonzero(frames.jumps[frames.old :]), frames.starts)
    metres = distances(frames.poses[rows], frames.poses[rows - 1])
    texts = []
    for index in np.sort(np.argsort(-metres, kind="stable")[:NAMED_JUMPS]):
        row, drive = rows[index], frames.drives[frames.drive_of(rows)[index]]
        before, after = frames.stamps[row - 1 : row + 1]
        texts.append(
            f"{drive.name} jumps by {metres[index]:.2f} m and {after - before:+.1f} s "
            f"at t = {before:.2f} s, {before - drive.stamps[0]:.1f} s in"
        )
    return texts + [f"{len(rows) - NAMED_JUMPS} more jumps"] * (len(rows) > NAMED_JUMPS)
