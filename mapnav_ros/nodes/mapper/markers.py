"""A map as RViz draws it."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mapnav_ros.arrays import Floats
from mapnav_ros.landmark_map import LandmarkMap

LANDMARK_COLOUR = ColorRGBA(r=0.95, g=0.55, b=0.1, a=1.0)
EDGE_COLOUR = ColorRGBA(r=0.6, g=0.65, b=0.7, a=1.0)
LANDMARK_SIZE, EDGE_WIDTH = 0.08, 0.02  # as fractions of alpha, so that any scale of map reads
MOST_CURVE_POINTS = 50_000  # beyond this, edges are drawn straight


def map_markers(site: LandmarkMap, frame: str) -> MarkerArray:
    """Return two markers, which replace those of any earlier map: landmarks and edges."""

    def marker(name: str, kind: int, points: Floats, colour: ColorRGBA, size: float) -> Marker:
        metres = float(size * site.alpha)
        return Marker(
            header=Header(frame_id=frame),  # a zero stamp never grows too old for TF
            ns=name,
            type=kind,
            action=Marker.ADD if len(points) else Marker.DELETE,
            scale=Vector3(x=metres, y=metres, z=metres),
            color=colour,
            points=[Point(x=x, y=y) for x, y in points.tolist()],
        )

    spheres = site.positions
    return MarkerArray(
        markers=[
            marker("landmarks", Marker.SPHERE_LIST, spheres, LANDMARK_COLOUR, LANDMARK_SIZE),
            marker("edges", Marker.LINE_LIST, _segments(site), EDGE_COLOUR, EDGE_WIDTH),
        ]
    )


def _segments(site: LandmarkMap) -> Floats:
    """Return both ends of each straight piece of each edge, (2 k, 2)."""
    edges = site.edges
    if len(edges.curves) > MOST_CURVE_POINTS:
        return site.positions[edges.ends.ravel()]
    starts = np.delete(np.arange(len(edges.curves)), edges.offsets[1:] - 1)
    return edges.curves[np.column_stack([starts, starts + 1]).ravel(), :2]
