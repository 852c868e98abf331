"""The map as a route graph for Nav2's route server."""

import json
from collections.abc import Iterator
from typing import Any

from mapnav_ros.errors import MapFileError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.settings.planning import PlannerSettings

DECIMALS = 4
MOST_IDS = 2**16  # nav2_msgs holds the id of a node or an edge in a uint16


def route_graph(site: LandmarkMap, settings: PlannerSettings) -> bytes:
    """Return GeoJSON: a node for each landmark under its own id, then the one-way edges.

    Raises MapFileError if the ids would overflow in Nav2.
    """
    features = [
        _feature({"id": landmark, "frame": site.frame_id}, "Point", position)
        for landmark, position in enumerate(site.positions.round(DECIMALS).tolist())
    ]
    for properties, points in _one_way_edges(site, settings):
        features.append(_feature({"id": len(features), **properties}, "MultiLineString", [points]))
    if len(features) > MOST_IDS:
        raise MapFileError(
            f"the route graph needs {len(features):,} ids, and Nav2's 16 bits hold {MOST_IDS:,}; "
            "map with fewer landmarks, or leave out the untaught directions with --refuse-against"
        )
    lines = ",\n".join(features)
    return f'{{"type": "FeatureCollection", "name": "graph", "features": [\n{lines}\n]}}\n'.encode()


def _one_way_edges(
    site: LandmarkMap, settings: PlannerSettings
) -> Iterator[tuple[dict[str, Any], list[Any]]]:
    edges = site.edges
    for edge, (ends, length) in enumerate(
        zip(edges.ends.tolist(), edges.lengths.tolist(), strict=True)
    ):
        points = edges.curve(edge)[:, :2].round(DECIMALS).tolist()
        for step, seen in zip((1, -1), edges.seen[edge].tolist(), strict=True):
            if seen or not settings.refuse_against:
                start, end = ends[::step]
                # Nav2's PenaltyScorer adds this to the edge's length.
                penalty = 0.0 if seen else round((settings.against_cost - 1) * length, DECIMALS)
                metadata = {"seen": seen, "penalty": penalty}
                yield {"startid": start, "endid": end, "metadata": metadata}, points[::step]


def _feature(properties: dict[str, Any], kind: str, coordinates: list[Any]) -> str:
    geometry = {"type": kind, "coordinates": coordinates}
    return json.dumps({"type": "Feature", "properties": properties, "geometry": geometry})
