"""From drives to a landmark map."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from mapnav_ros.arrays import Ints
from mapnav_ros.drive import Drive
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.landmark_map import FlowReport, LandmarkMap, TeachRecord
from mapnav_ros.mapping.frames import Frames, check_drives
from mapnav_ros.mapping.loop_closure.closing import AlignedFrames, align_drives
from mapnav_ros.mapping.selection.budget import fit_budget
from mapnav_ros.mapping.selection.methods import select_landmarks
from mapnav_ros.mapping.selection.quality import measure_quality
from mapnav_ros.mapping.topology.edges import join_landmarks
from mapnav_ros.mapping.topology.route_graph import RouteGraph, build_route_graph
from mapnav_ros.mapping.topology.walls import Walls, is_on_plan
from mapnav_ros.mapping.views import gather_views
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.mapping import MapSettings

logger = logging.getLogger(__name__)

DEFAULTS = MapSettings()


def build_map(
    drives: Sequence[Drive],
    settings: MapSettings = DEFAULTS,
    model: ModelSpec | None = None,
    floor_plan: FloorPlan | None = None,
    base: LandmarkMap | None = None,
) -> LandmarkMap:
    """Choose landmarks from the drives and join them. Raises MappingError or SolverError.

    With `base`, add to that map, whose landmarks keep their ids and poses.
    """
    check_drives(drives, model, base)
    aligned = align_drives(drives, base, settings.close_loops)
    graph = build_route_graph(aligned.frames, settings, Walls(floor_plan), aligned.matches)
    budget = fit_budget(graph, settings)
    chosen, flow = select_landmarks(budget, settings)
    built = _assemble(aligned, budget.graph, chosen, settings.method, flow, model)
    _warn_of_unused_floor_plan(floor_plan, aligned.frames)
    _warn_of_gaps(built)
    return built


def _assemble(
    aligned: AlignedFrames,
    graph: RouteGraph,
    chosen: Ints,
    method: str,
    flow: FlowReport | None,
    model: ModelSpec | None,
) -> LandmarkMap:
    frames, base = aligned.frames, aligned.frames.base
    rows = np.union1d(np.arange(frames.old), graph.rows[chosen])
    if base and len(rows) == len(base):  # only views were added
        method, flow = base.method, base.flow
    pictures = tuple(map(frames.picture, rows.tolist()))
    closures = KDTree(frames.positions[rows]).query(frames.positions[aligned.closures])[1]
    return LandmarkMap(
        poses=frames.poses[rows],
        stamps=frames.stamps[rows],
        edges=join_landmarks(graph, chosen, rows),
        views=gather_views(graph, chosen, rows),
        alpha=max(graph.scale.alpha, base.alpha if base else 0.0),
        top_speed=graph.scale.top_speed,
        method=method,
        quality=measure_quality(frames, rows),
        flow=flow,
        model=base.model if base and base.model else model,
        pictures=pictures if any(pictures) else (),
        drives=(*(base.drives if base else ()), *_records(frames)),
        closures=np.concatenate([base.closures, closures]) if base else closures,
        frame_id=base.frame_id if base else LandmarkMap.frame_id,
    )


def _records(frames: Frames) -> list[TeachRecord]:
    lengths = np.add.reduceat(frames.steps, frames.starts[:-1]).tolist()
    return [TeachRecord(d.name, len(d), m) for d, m in zip(frames.drives, lengths, strict=True)]


def _warn_of_unused_floor_plan(plan: FloorPlan | None, frames: Frames) -> None:
    if plan is None:
        return
    if not plan.walls.any():
        logger.warning("the floor plan has no walls; check its `negate` and `occupied_thresh`")
    elif not is_on_plan(plan, frames.poses).any():
        logger.warning(
            "no frame lies on the floor plan, so its walls do nothing; check that the floor plan "
            "and the poses share a frame"
        )


def _warn_of_gaps(built: LandmarkMap) -> None:
    ends, size = built.edges.ends, len(built)
    adjacency = sparse.coo_matrix((np.ones(len(ends)), tuple(ends.T)), (size, size))
    parts = csgraph.connected_components(adjacency, directed=False)[0]
    if built.method == "threshold" and (parts > 1 or built.quality.geo_max > built.alpha):
        logger.warning("the threshold leaves gaps over alpha; the method `flow` leaves none")
    elif parts > 1:
        logger.warning(
            "the map is in %d parts that no plan can cross between; "
            "drive from one to the other and extend the map",
            parts,
        )
    elif size == 1:
        logger.warning("the map has a single landmark; drive the robot while teaching")
