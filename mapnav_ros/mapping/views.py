"""What the landmarks look like: each one's own view, and those of later passes."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.landmark_map import Views
from mapnav_ros.mapping.frames import batches, distances
from mapnav_ros.mapping.topology.route_graph import RouteGraph
from mapnav_ros.quantization import dequantize, quantize

VIEWS_PER_DRIVE = 2  # that one drive adds to a landmark, however many laps it makes
# A drive's mean is its light, plus what its places share. Over this many alphas, light wins.
OWN_MEAN_LENGTH = 3.0
OFF_ROW = 0.01  # of the frames that pass one row, the nearest to it is taken


def gather_views(graph: RouteGraph, chosen: Ints, landmarks: Ints) -> Views:
    """Return the views of the `chosen` nodes, whose rows are among the sorted `landmarks`."""
    frames, base = graph.frames, graph.frames.base
    mean, drive_means = _means(graph)
    later, shown = _later_views(graph, chosen)
    rows = np.concatenate([landmarks[frames.old :], later])
    quantized = np.empty((len(rows), len(mean)), np.int8)
    for part in batches(len(rows)):
        centres = drive_means[frames.drive_of(rows[part])]
        quantized[part] = quantize(frames.descriptors(rows[part]), centres)
    owners = np.concatenate([np.arange(len(landmarks)), np.searchsorted(landmarks, shown)])
    if not base:
        return Views(quantized, owners, mean)
    old, own = base.views, len(landmarks) - frames.old
    return Views(
        np.concatenate(
            [
                old.descriptors[: frames.old],
                quantized[:own],
                old.descriptors[frames.old :],
                quantized[own:],
            ]
        ),
        np.insert(owners, len(landmarks), old.landmarks[frames.old :]),
        mean,
    )


def limit_views(views: Views, most: int) -> Views:
    """Leave each landmark its own view, and the most different others up to `most` in all."""
    keep = np.ones(len(views.landmarks), bool)
    order, counts = np.argsort(views.landmarks, kind="stable"), np.bincount(views.landmarks)
    for stop, count in zip(np.cumsum(counts)[counts > most], counts[counts > most], strict=True):
        rows = order[stop - count : stop]
        descriptors = dequantize(views.descriptors[rows])
        similarity = descriptors @ descriptors.T
        np.fill_diagonal(similarity, -np.inf)
        for _ in range(count - most):
            # Of the two most similar, the older goes, unless it is the landmark's own.
            older, newer = sorted(divmod(int(similarity.argmax()), count))
            dropped = older or newer
            keep[rows[dropped]] = False
            similarity[dropped] = similarity[:, dropped] = -np.inf
    return (
        views if keep.all() else Views(views.descriptors[keep], views.landmarks[keep], views.mean)
    )


def _means(graph: RouteGraph) -> tuple[Floats, Floats]:
    """Return the map's mean descriptor, and the one (drives, d) that each drive is centred on."""
    frames = graph.frames
    kept = np.union1d(graph.rows, graph.overlaps[:, 0])
    sums = np.zeros((len(frames.drives), frames.drives[0].descriptors.shape[1]))
    counts, lengths = np.zeros((2, len(frames.drives), 1))
    for drive in range(len(frames.drives)):
        rows = kept[slice(*np.searchsorted(kept, frames.starts[drive : drive + 2]))]
        for part in batches(len(rows)):
            sums[drive] += frames.descriptors(rows[part]).sum(axis=0)
        steps = distances(frames.poses[rows[1:]], frames.poses[rows[:-1]])
        counts[drive], lengths[drive] = len(rows), np.minimum(steps, graph.scale.alpha).sum()
    if frames.base:
        mean = frames.base.views.mean
    else:  # a lone view is its own mean, and centring would leave nothing of it
        mean = (sums.sum(axis=0) / counts.sum() * (counts.sum() > 1)).astype(np.float32)
    own = lengths / (lengths + OWN_MEAN_LENGTH * graph.scale.alpha)
    return mean, (own * sums / np.maximum(counts, 1) + (1 - own) * mean).astype(np.float32)


def _later_views(graph: RouteGraph, chosen: Ints) -> tuple[Ints, Ints]:
    """Return the rows with which later passes went by a landmark, and that landmark's row."""
    frames, (rows, passed) = graph.frames, graph.overlaps.T
    shown = _nearest_landmarks(graph, chosen)[passed]
    rows, passed, shown = rows[shown >= 0], passed[shown >= 0], shown[shown >= 0]
    drive, poses = frames.drive_of(rows), frames.poses
    off = distances(poses[passed], poses[shown]) + OFF_ROW * distances(poses[rows], poses[passed])
    visit = np.cumsum((np.diff(shown, prepend=-1) != 0) | (np.diff(drive, prepend=-1) != 0))
    order = np.lexsort((off, visit))
    best = order[np.unique(visit[order], return_index=True)[1]]
    best = best[off[best] <= np.maximum(frames.steps[rows[best]], graph.scale.width)]

    visits: dict[tuple[int, int], list[int]] = {}
    for index in best.tolist():
        visits.setdefault((shown[index], drive[index]), []).append(index)
    # Counting back from the last lap, whose light differs most from the first's.
    taken = [i for laps in visits.values() for i in laps[:: -len(laps) // VIEWS_PER_DRIVE]]
    return rows[taken], shown[taken]


def _nearest_landmarks(graph: RouteGraph, chosen: Ints) -> Ints:
    """For each row of a branch, the row of the nearest landmark along it; -1 for other rows."""
    nearest = np.full(len(graph.frames), -1)
    if len(chosen):
        place = graph.progress + graph.branch * (graph.progress[-1] + 1)
        closest = chosen[np.searchsorted((place[chosen[1:]] + place[chosen[:-1]]) / 2, place)]
        nearest[graph.rows] = np.where(
            graph.branch[closest] == graph.branch, graph.rows[closest], -1
        )
    nearest[: graph.frames.old] = np.arange(graph.frames.old)
    return nearest
