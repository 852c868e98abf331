"""Describe a map: size, drives, network, loop closures and quality."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mapnav_ros.cli.words import count, size

if TYPE_CHECKING:
    from mapnav_ros.landmark_map import LandmarkMap


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="MAP", help="A file made by `mapnav map`.")
    parser.add_argument(
        "--json", action="store_true", help="Print JSON, with every landmark and edge."
    )


def run(arguments: argparse.Namespace) -> None:
    from mapnav_ros.evaluation.metrics import count_components
    from mapnav_ros.io.map_file import decode_map, read_map_bytes

    data = read_map_bytes(arguments.map)
    site = decode_map(data, str(arguments.map))
    pieces = count_components(site)
    if arguments.json:
        print(json.dumps(_facts(site, len(data), pieces)))
    else:
        for label, text in _summary(site, len(data), pieces):
            print(f"{label:<11}{text}")


def _facts(site: LandmarkMap, file_size: int, pieces: int) -> dict[str, Any]:
    edges, model = site.edges, site.model
    places = zip(site.poses.tolist(), site.stamps.tolist(), strict=True)
    links = zip(edges.ends.tolist(), edges.lengths.tolist(), strict=True)
    return {
        "alpha": site.alpha,
        "method": site.method,
        "frame_id": site.frame_id,
        "top_speed": site.top_speed,
        "bytes": file_size,
        "pieces": pieces,
        "views": len(site.views.descriptors),
        "dimensions": len(site.views.mean),
        "model": model
        and {name: getattr(model, name) for name in ("name", "digest", "width", "height", "crop")},
        "drives": [asdict(drive) for drive in site.drives],
        "quality": asdict(site.quality),
        "flow": site.flow and asdict(site.flow),
        "closures": site.closures.tolist(),
        "landmarks": [
            {"id": number, "x": x, "y": y, "yaw": yaw, "t": stamp}
            for number, ((x, y, yaw), stamp) in enumerate(places)
        ],
        "edges": [[*ends, length] for ends, length in links],
    }


def _summary(site: LandmarkMap, file_size: int, pieces: int) -> Iterator[tuple[str, str]]:
    edges, quality, model = site.edges, site.quality, site.model
    (west, south), (east, north) = site.positions.min(axis=0), site.positions.max(axis=0)

    yield "landmarks", f"{len(site):,}, chosen by {site.method}"
    yield "edges", f"{len(edges):,}, in {count(pieces, 'connected piece')}"
    yield "longest", f"{edges.lengths.max(initial=0):.2f} m, with alpha {site.alpha:.2f} m"
    yield "frame", f"{site.frame_id}: x {west:.1f} to {east:.1f}, y {south:.1f} to {north:.1f}"
    for drive in site.drives:
        yield "drive", f"{drive.name}: {count(drive.frames, 'frame')}, {drive.length:,.1f} m"
    yield "closures", str(len(site.closures))
    for first, second in site.closures:
        x, y = site.positions[first]
        other = f", to landmark {second}" if second != first else ""
        yield "", f"at landmark {first} (x {x:.1f}, y {y:.1f}){other}"
    if model:
        yield "model", f"{model.name} ({model.digest[:12]}), at {model.width} x {model.height}"
    else:
        yield "model", "none: built from ready descriptors"
    yield "views", "{:,} of {:,} numbers each".format(*site.views.descriptors.shape)
    yield "file", f"{size(file_size)}, with {count(sum(map(bool, site.pictures)), 'picture')}"
    if flow := site.flow:
        certificate = f"objective {flow.objective:.7g}, dual bound {flow.bound:.7g}"
        yield "flow", f"{certificate}, {count(flow.arcs, 'arc')}"
    yield "quality", "from each taught frame to its nearest landmark"
    yield "", f"metres: mean {quality.geo_mean:.2f}, max {quality.geo_max:.2f}"
    tail = f"95th percentile {quality.feat_p95:.3f}, max {quality.feat_max:.3f}"
    yield "", f"features: mean {quality.feat_mean:.3f}, {tail}"
