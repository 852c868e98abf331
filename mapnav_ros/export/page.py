"""The map as one web page, which needs no server and no network."""

import base64
import json
from importlib import resources

import numpy as np

from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.planning.planner import cost_rates
from mapnav_ros.settings.planning import PlannerSettings

PLACEHOLDER = "MAP_AS_JSON"
DECIMALS = 3


def map_page(site: LandmarkMap, name: str, settings: PlannerSettings) -> bytes:
    """Return the page. All that comes from the map reaches it as JSON, and is shown as text."""
    edges, rates = site.edges, cost_rates(site, settings)
    data = {
        "name": name,
        "frame": site.frame_id,
        "drives": [drive.name for drive in site.drives],
        "poses": site.poses.round(DECIMALS).tolist(),
        "ends": edges.ends.tolist(),
        "lengths": edges.lengths.round(2 * DECIMALS).tolist(),
        "rates": np.where(np.isfinite(rates), rates, 0).tolist(),  # zero: refused
        "seen": edges.seen.astype(int).tolist(),
        "driven": edges.driven.astype(int).tolist(),
        "curves": [edges.curve(edge)[:, :2].round(DECIMALS).tolist() for edge in range(len(edges))],
        "unposed": []
        if edges.posed is None
        else np.flatnonzero(edges.driven & ~edges.posed).tolist(),
        "unmeasured": site.unmeasured_reason,
        "closures": site.closures.tolist(),
        "photos": [base64.b64encode(picture).decode() for picture in site.pictures],
    }
    # Without a "<", no name can end the script element that holds it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    template = resources.files("mapnav_ros.export").joinpath("page.html").read_text("utf-8")
    return template.replace(PLACEHOLDER, text).encode()
