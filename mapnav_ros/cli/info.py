"""Describe a map: size, drives, network, camera, loop closures, and where a robot may stop."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mapnav_ros.cli.words import count, size

if TYPE_CHECKING:
    from mapnav_ros.landmark_map import LandmarkMap

LISTED_STRETCHES = 10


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
    from mapnav_ros.mapping.coverage import unposed_stretches

    edges, model, camera = site.edges, site.model, site.keyframes and site.keyframes.camera
    heights = [math.nan] * len(site) if site.heights is None else site.heights[:, 0].tolist()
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
        "camera": camera
        and {
            "intrinsics": camera.intrinsics and asdict(camera.intrinsics),
            "mount": camera.mount and camera.mount._asdict(),
        },
        "measurable": int(site.measurable.sum()),
        "unmeasured_reason": site.unmeasured_reason,
        "unposed": [stretch._asdict() for stretch in unposed_stretches(site)],
        "heights": [None if math.isnan(z) else z for z in heights],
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
    yield from _measuring(site)
    yield "views", "{:,} of {:,} numbers each".format(*site.views.descriptors.shape)
    yield "file", f"{size(file_size)}, with {count(sum(map(bool, site.pictures)), 'picture')}"
    if flow := site.flow:
        certificate = f"objective {flow.objective:.7g}, dual bound {flow.bound:.7g}"
        yield "flow", f"{certificate}, {count(flow.arcs, 'arc')}"
    yield "quality", "from each taught frame to its nearest landmark"
    yield "", f"metres: mean {quality.geo_mean:.2f}, max {quality.geo_max:.2f}"
    tail = f"95th percentile {quality.feat_p95:.3f}, max {quality.feat_max:.3f}"
    yield "", f"features: mean {quality.feat_mean:.3f}, {tail}"


def _measuring(site: LandmarkMap) -> Iterator[tuple[str, str]]:
    from mapnav_ros.mapping.coverage import unposed_stretches

    for camera in site.keyframes.cameras if site.keyframes else ():
        if lens := camera.intrinsics:
            view = f"{math.degrees(lens.field_of_view):.0f} degrees wide"
            yield "camera", f"{lens.lens}, {view}, kept at {lens.width} x {lens.height}"
        if camera.mount:
            position, angles = camera.mount[:3], map(math.degrees, camera.mount[3:])
            form = "x {:.2f}, y {:.2f}, z {:.2f} m; roll {:.1f}, pitch {:.1f}, yaw {:.1f} degrees"
            yield "mount", form.format(*position, *angles)
    if site.unmeasured_reason:
        yield "poses", f"cannot be measured: {site.unmeasured_reason}"
        return
    yield "poses", f"can be measured against {site.measurable.sum():,} of the landmarks"
    stretches = unposed_stretches(site)
    metres = sum(stretch.length for stretch in stretches)
    yield "unposed", f"{metres:.1f} m, where a robot may stop" if stretches else "none of the route"
    for (first, *_, last), length in stretches[:LISTED_STRETCHES]:
        x, y = site.positions[first]
        yield "", f"{length:.1f} m from landmark {first} (x {x:.1f}, y {y:.1f}) to {last}"
    if len(stretches) > LISTED_STRETCHES:
        yield "", f"and {len(stretches) - LISTED_STRETCHES} shorter ones"
