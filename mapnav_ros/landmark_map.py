"""The map: landmarks, what they look like, and the driven ground between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.camera import Camera
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.quantization import Quantized

LEVEL_GAP = 1.5  # m of height between two levels: less than any storey or underpass
FEWEST_POINTS = 12  # with a depth, from which a pose can be measured


@dataclass(frozen=True, eq=False)
class Edges:
    """The e edges of the landmark graph. Each stands once and can be travelled both ways."""

    ends: Ints  # (e, 2) landmark ids
    lengths: Floats  # (e,) m along the curve, at most alpha
    seen: Bools  # (e, 2) whether the camera saw it from first end to second, and the reverse
    driven: Bools  # (e,) one pass drove it end to end; otherwise it links passes that meet
    offsets: Ints  # (e + 1,) where each edge's curve starts in `curves`
    curves: Floats  # (offsets[-1], 3) x, y and taught heading, both ends included
    backed: Bools | None = None  # (e,) a later pass reversed along it; none if unknown
    # (e,) its taught frames can be posed against its ends; none if no pose can be measured
    posed: Bools | None = None

    def __len__(self) -> int:
        return len(self.ends)

    def curve(self, edge: int) -> Floats:
        """Return the poses (k >= 2, 3) from the edge's first end to its second."""
        return self.curves[self.offsets[edge] : self.offsets[edge + 1]]


@dataclass(frozen=True, eq=False)
class Views:
    """The v >= m descriptors. View i is landmark i's own; later ones come from other passes."""

    descriptors: Quantized  # (v, d) centred and rounded: see `mapnav_ros.quantization`
    landmarks: Ints  # (v,) the landmark that each one shows
    mean: Floats  # (d,) the mean descriptor before centring


@dataclass(frozen=True, eq=False)
class Keyframes:
    """What matching needs of each of the m landmarks. Each has c = rows x columns cells."""

    patches: NDArray[np.int8]  # (m, rows, columns, k) centred, and quantized
    mean: Floats  # (rows, columns, k) each cell's mean over the teach drive
    cell_centres: Floats  # (rows, columns, 2) x, y as fractions of the image
    cameras: tuple[Camera, ...]  # with the intrinsics of `images`, or none
    camera_ids: Ints  # (m,) each landmark's among `cameras`
    images: Sequence[bytes]  # m grey JPEGs, which may be empty
    corners: NDArray[np.int16]  # (m, c, 2) the pixel of each cell's best corner
    # (m, c, 2) each corner's inverse distance and its standard deviation, 1/m. A deviation of
    # zero marks a cell without one.
    inverse_depths: NDArray[np.float16]
    unmeasured_reason: str = ""  # why landmarks have no depths, and the cure

    @property
    def camera(self) -> Camera:
        """The camera whose view the map is matched in."""
        return next((each for each in self.cameras if each.intrinsics), self.cameras[0])


@dataclass(frozen=True)
class Quality:
    """Distances from each teach frame to its nearest landmark: in metres, and in features."""

    geo_mean: float
    geo_max: float
    feat_mean: float
    feat_p95: float
    feat_max: float


@dataclass(frozen=True)
class FlowReport:
    """The solved flow program. The optimum lies between `bound` and `objective`."""

    objective: float
    bound: float
    arcs: int


@dataclass(frozen=True)
class TeachRecord:
    """One drive that went into the map."""

    name: str
    frames: int
    length: float  # m


@dataclass(frozen=True, eq=False)
class LandmarkMap:
    """A graph of m landmarks. A landmark's id is its row, and never changes as a map grows."""

    poses: Floats  # (m, 3) x, y, yaw
    stamps: Floats  # (m,) s
    edges: Edges
    views: Views
    alpha: float  # longest edge allowed, m
    top_speed: float  # the fastest that the robot was taught, m/s
    method: str  # how the landmarks were chosen
    quality: Quality
    flow: FlowReport | None = None  # none if no flow was solved
    model: ModelSpec | None = None  # none if the drives came as ready descriptors
    pictures: Sequence[bytes] = ()  # m small JPEGs (empty for a landmark without), or none
    drives: tuple[TeachRecord, ...] = ()
    # (c, 2) the landmarks nearest to the two sides of each closed loop; they may be the same
    closures: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    frame_id: str = "map"
    keyframes: Keyframes | None = None  # none if the model gives no patch features
    # (m, 2) z as odometry gave it, and z without its slow drift; NaN where unknown, or none
    heights: Floats | None = None

    def __len__(self) -> int:
        return len(self.poses)

    @property
    def positions(self) -> Floats:
        """(m, 2) x, y."""
        return self.poses[:, :2]

    @property
    def spacing(self) -> float:
        """The usual distance from one landmark to the next along a pass, m."""
        lengths = self.edges.lengths[self.edges.driven]
        if not lengths.sum() > 0:
            return self.alpha / 2
        # Weighted by length, so that the crowded landmarks of a turn on the spot do not count.
        return float(lengths @ lengths / np.sum(lengths))

    @cached_property
    def measurable(self) -> Bools:
        """(m,) whether a pose can be measured against each landmark."""
        if self.keyframes is None:
            return np.zeros(len(self), bool)
        return np.count_nonzero(self.keyframes.inverse_depths[..., 1], axis=1) >= FEWEST_POINTS

    @property
    def unmeasured_reason(self) -> str:
        """Why no pose can be measured on this map, and the cure; or empty if one can."""
        if self.keyframes is None:
            return (
                "the map has no patch features, as it is of format version 1 or was made with "
                "ready descriptors or an ONNX file; map the drive or its journal again with a "
                "built-in model and a calibrated camera (--camera)"
            )
        return "" if self.measurable.any() else self.keyframes.unmeasured_reason


def on_same_level(heights: Floats, others: Floats) -> Bools:
    """Compare rows of `LandmarkMap.heights`. Two levels differ both with drift and without."""
    return np.asarray(~(np.abs(heights - others).min(axis=-1) > LEVEL_GAP))
