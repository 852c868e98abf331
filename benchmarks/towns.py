"""The simulated town's map, grown to any size with made-up roads beside it."""

from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.drive import Drive
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.landmark_map import Edges, Keyframes, LandmarkMap, Views
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.quantization import quantize
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.sim.drives import teach_run

CHUNK = 2000
POSES_PER_CURVE = 5


def town_map() -> LandmarkMap:
    """Map the simulated town as version 1 did: with lite0, and no patch features."""
    run = teach_run()
    images = [frame.read_image() for frame in run.frames()]
    encoder = fit_encoder(images[::4], FeatureSettings(model="lite0"), RuntimeSettings())
    descriptors = np.array([encoder.describe(image) for image in images])
    drive = Drive("town", run.stamps, run.truth, descriptors, np.zeros(len(run), bool))
    return build_map([drive], model=replace(encoder.spec, projection=None))


def grown(town: LandmarkMap, count: int) -> LandmarkMap:
    """Add a straight road of random landmarks, up to `count` in all."""
    old, random = len(town), np.random.default_rng(0)
    added = count - old
    spacing = float(np.mean(town.edges.lengths[town.edges.driven]))
    poses = np.column_stack([spacing * np.arange(added), np.full(added, 500.0), np.zeros(added)])
    quantized = np.empty((count, len(town.views.mean)), np.int8)
    quantized[:old] = town.views.descriptors[:old]
    for start in range(old, count, CHUNK):
        noise = random.standard_normal(quantized[start : start + CHUNK].shape, np.float32)
        quantized[start : start + CHUNK] = quantize(noise, np.zeros_like(town.views.mean))
    copies = np.arange(count) % old
    first, edges = old + np.arange(added - 1), town.edges
    curves = np.linspace(poses[:-1], poses[1:], POSES_PER_CURVE, axis=1).reshape(-1, 3)
    return replace(
        town,
        poses=np.vstack([town.poses, poses]),
        stamps=np.arange(count, dtype=float),
        heights=None,
        pictures=[town.pictures[row] for row in copies] if town.pictures else (),
        keyframes=town.keyframes and _copied(town.keyframes, copies),
        views=Views(quantized, np.arange(count), town.views.mean),
        edges=Edges(
            ends=np.vstack([edges.ends, np.column_stack([first, first + 1])]),
            lengths=np.append(edges.lengths, np.full(added - 1, spacing)),
            seen=np.vstack([edges.seen, np.tile([True, False], (added - 1, 1))]),
            driven=np.append(edges.driven, np.ones(added - 1, bool)),
            offsets=np.append(
                edges.offsets, len(edges.curves) + POSES_PER_CURVE * np.arange(1, added)
            ),
            curves=np.vstack([edges.curves, curves]),
        ),
    )


def _copied(keyframes: Keyframes, rows: Ints) -> Keyframes:
    """Repeat keyframes. Each copy's patches have their channels shuffled, so that none matches."""
    patches, random = keyframes.patches[rows], np.random.default_rng(0)
    for grid in patches[len(keyframes.patches) :]:
        grid[:] = grid[..., random.permutation(grid.shape[-1])]
    return replace(
        keyframes,
        patches=patches,
        camera_ids=keyframes.camera_ids[rows],
        images=[keyframes.images[row] for row in rows],
        corners=keyframes.corners[rows],
        inverse_depths=keyframes.inverse_depths[rows],
    )
