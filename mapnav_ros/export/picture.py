"""The map from above."""

from __future__ import annotations

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.landmark_map import Edges, LandmarkMap

ROUTE, LINK, LANDMARK, CLOSURE = "#8b98a5", "#5fb8a6", "#1f5fa8", "#d6336c"
UNPOSED = "#9c36b5"
SIZE_INCHES, DOTS_PER_INCH = (9, 7), 150
ARROWS = 40


def draw_map(site: LandmarkMap, axes: Axes) -> None:
    """Draw the edges, landmarks and closures, labelled for a legend, on axes in metres."""
    edges = site.edges
    if edges.driven.any():
        axes.plot(*_lines(edges, edges.driven).T, color=ROUTE, lw=1.4, zorder=1.2, label="edges")
    if not edges.driven.all():
        links = _lines(edges, ~edges.driven).T
        axes.plot(*links, color=LINK, lw=0.8, zorder=1.1, label="links between passes")
    if edges.posed is not None and (unposed := edges.driven & ~edges.posed).any():
        axes.plot(*_lines(edges, unposed).T, color=UNPOSED, lw=9, zorder=1.3, label="no pose")
    size = float(np.clip(50 / np.sqrt(len(site)), 0.5, 5))

    axes.plot(*site.positions.T, "o", color=LANDMARK, ms=size, mew=0, zorder=1.5, label="landmarks")
    if len(site.closures):
        pairs = site.positions[site.closures]
        gaps = np.full((len(pairs), 1, 2), np.nan)
        points = np.concatenate([pairs, gaps], axis=1).reshape(-1, 2)
        axes.plot(*points.T, "o-", color=CLOSURE, ms=11, mfc="none", mew=1.6, label="closures")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.set(xlabel="x (m)", ylabel="y (m)")


def map_picture(site: LandmarkMap, kind: str) -> bytes:
    """Return a picture in a format that matplotlib writes, such as `png`."""
    figure = Figure(figsize=SIZE_INCHES, dpi=DOTS_PER_INCH, layout="constrained")
    axes = figure.add_subplot()
    draw_map(site, axes)
    x, y, yaw = site.poses[:: len(site) // ARROWS + 1].T
    axes.quiver(
        *(x, y, np.cos(yaw), np.sin(yaw)), color=LANDMARK, width=0.002, headwidth=6, scale=45
    )
    metres = site.edges.lengths[site.edges.driven].sum()
    axes.set_title(f"{len(site):,} landmarks along {metres:,.0f} m; arrows show the view")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncol=5, frameon=False)
    result = io.BytesIO()
    figure.savefig(result, format=kind)
    return result.getvalue()


def _lines(edges: Edges, chosen: Bools) -> Floats:
    """Return the chosen curves as one line with NaN between them, which draws far faster."""
    sizes = np.diff(edges.offsets)
    points = edges.curves[np.repeat(chosen, sizes), :2]
    return np.insert(points, np.cumsum(sizes[chosen]), np.nan, axis=0)
