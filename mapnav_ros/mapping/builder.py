"""From drives to a landmark map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.drive import Drive
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.landmark_map import FlowReport, LandmarkMap, TeachRecord
from mapnav_ros.mapping.coverage import check_edges
from mapnav_ros.mapping.diagnosis import warn_of_flaws
from mapnav_ros.mapping.frames import Frames, check_drives
from mapnav_ros.mapping.keyframes import gather_keyframes
from mapnav_ros.mapping.loop_closure.closing import AlignedFrames, align_drives
from mapnav_ros.mapping.selection.budget import fit_budget
from mapnav_ros.mapping.selection.methods import select_landmarks
from mapnav_ros.mapping.selection.quality import measure_quality
from mapnav_ros.mapping.topology.edges import join_landmarks
from mapnav_ros.mapping.topology.route_graph import RouteGraph, build_route_graph
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.mapping.views import gather_views, limit_views
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.mapping import MapSettings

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
    aligned = align_drives(drives, base, settings)
    graph = build_route_graph(aligned.frames, settings, Walls(floor_plan), aligned.matches)
    budget = fit_budget(graph, settings)
    chosen, flow = select_landmarks(budget, settings)
    built = _assemble(aligned, budget.graph, chosen, settings, flow, model)
    warn_of_flaws(built, budget.graph, floor_plan)
    return built


def _assemble(
    aligned: AlignedFrames,
    graph: RouteGraph,
    chosen: Ints,
    settings: MapSettings,
    flow: FlowReport | None,
    model: ModelSpec | None,
) -> LandmarkMap:
    frames, base, method = aligned.frames, aligned.frames.base, settings.method
    rows = np.union1d(np.arange(frames.old), graph.rows[chosen])
    if base and len(rows) == len(base):  # only views were added
        method, flow = base.method, base.flow
    pictures = tuple(map(frames.picture, rows.tolist()))
    heights = frames.heights[rows].astype(np.float32)
    closures = frames.nearest(rows, aligned.closures)
    built = LandmarkMap(
        poses=frames.poses[rows],
        stamps=frames.stamps[rows],
        edges=join_landmarks(graph, chosen, rows),
        views=limit_views(gather_views(graph, chosen, rows), settings.max_views),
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
        heights=None if np.isnan(heights).all() else heights,
    )
    if built.model is None or built.model.projection is None:  # no image could be matched
        return built
    built = replace(built, keyframes=gather_keyframes(frames, rows, built.spacing))
    return replace(built, edges=replace(built.edges, posed=check_edges(built, graph, chosen, rows)))


def _records(frames: Frames) -> list[TeachRecord]:
    lengths = np.add.reduceat(frames.steps, frames.starts[:-1]).tolist()
    return [TeachRecord(d.name, len(d), m) for d, m in zip(frames.drives, lengths, strict=True)]
