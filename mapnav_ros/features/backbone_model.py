"""A pretrained backbone, under a NetVLAD layer and a projection fitted to the teach images."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats, Image, unit
from mapnav_ros.cache import cached_graph
from mapnav_ros.errors import ModelError, SettingError
from mapnav_ros.features.backbones import Backbone
from mapnav_ros.features.images import cropped, rgba
from mapnav_ros.features.netvlad import add_netvlad, assignment, fit_clusters
from mapnav_ros.features.projection import fit_projection
from mapnav_ros.features.session import open_session
from mapnav_ros.features.weights import Tensors
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

PATCH_DIMENSIONS = 32  # the first of the projection's
# A descriptor has at most CLUSTERS * WIDEST_POOLED numbers, each of which costs a byte a landmark.
# NetVLAD pools a narrower backbone's features as they are, and a wider one's once projected.
CLUSTERS, WIDEST_POOLED = 32, 128
MAX_CLUSTERS, MAX_SHARPNESS, MAX_WEIGHT = 512, 1e6, 100  # in a map, which may come from anywhere


class BackboneModel:
    """A backbone, loaded. What is fitted is an input of its graph, so one serves every map."""

    def __init__(
        self, backbone: Backbone, folder: Path | None, runtime: RuntimeSettings, quantized: bool
    ) -> None:
        self.name, self.digest = backbone.model_name, backbone.weights.digest
        self._backbone = backbone
        path = backbone.weights.locate(folder)
        graph = cached_graph(
            f"{self.name}-{'int8' if quantized else 'float'}",
            code_digest(),
            lambda: _build_graph(backbone, backbone.weights.read(path), quantized),
        )
        self._session = open_session(graph, self.name, runtime)

    def spec(self, features: FeatureSettings, example: Image) -> ModelSpec:
        """Return how images like this one are to be prepared. The graph does its own scaling."""
        for name in ("input_layout", "input_normalization"):
            if getattr(features, name) != "auto":
                raise SettingError(f"{name} applies only to an ONNX file; set model, or drop it")
        if features.input_channels == "bgr":
            raise SettingError(f"input_channels must be rgb or grey for {self._backbone.name}")
        rows, columns = cropped(example, features.crop).shape[:2]
        width, height = self._backbone.input_size(columns / rows)
        return ModelSpec(
            name=self.name,
            digest=self.digest,
            width=features.input_width or width,
            height=features.input_height or height,
            layout="nhwc",
            channels="grey" if features.input_channels == "grey" else "rgb",
            mean=(0.0,),
            std=(1.0,),
            crop=features.crop,
        )

    def fitted(self, spec: ModelSpec, images: Sequence[Image]) -> ModelSpec:
        """Return `spec` with the centroids and the projection for these prepared images."""
        if _is_wide(self._backbone):
            projection = fit_projection(images, self.local_features, WIDEST_POOLED)
            features = np.concatenate([self.local_features(image) @ projection for image in images])
            centre = features.mean(axis=(0, 1), dtype=float).astype(np.float32)
            spec, pooled = replace(spec, centre=tuple(centre.tolist())), unit(features - centre)
        else:
            projection = fit_projection(images, self.local_features, PATCH_DIMENSIONS)
            pooled = np.concatenate([self.local_features(image) for image in images])
        centroids, sharpness = fit_clusters(pooled.reshape(-1, pooled.shape[-1]), CLUSTERS)
        return replace(spec, centroids=centroids, sharpness=sharpness, projection=projection)

    def local_features(self, image: Image) -> Floats:
        """Return the unit feature (rows, columns, channels) of each cell of a prepared image."""
        channels = self._backbone.channels
        unfitted = self._inputs(np.eye(channels, 1), (), np.zeros((1, self._pooled_width(1))), 1.0)
        return self._run(["features"], image, unfitted)[0]

    def bind(self, spec: ModelSpec) -> tuple[Callable[[Image], tuple[Floats, Floats | None]], int]:
        """Return the function from a prepared image to descriptor and patches, and d."""
        centroids, projection, channels = spec.centroids, spec.projection, self._backbone.channels
        if projection is None and not _is_wide(self._backbone):  # as in a version-1 map
            projection = np.zeros((channels, PATCH_DIMENSIONS))
        if (
            projection is None
            or not PATCH_DIMENSIONS <= projection.shape[1] <= len(projection) == channels
            or len(spec.centre) not in (0, projection.shape[1])
            or np.abs(np.append(projection, spec.centre)).max() > MAX_WEIGHT
        ):
            raise ModelError(f"the map's projection does not fit {self.name}; build the map again")
        if (
            centroids is None
            or centroids.shape[1] != self._pooled_width(projection.shape[1])
            or len(centroids) > MAX_CLUSTERS
            or np.abs(centroids).max() > 1
            or not 0 < spec.sharpness < MAX_SHARPNESS
        ):
            raise ModelError(f"the map's centroids do not fit {self.name}; build the map again")
        fitted = self._inputs(projection, spec.centre, centroids, spec.sharpness)

        def run(image: Image) -> tuple[Floats, Floats | None]:
            descriptor, projected = self._run(["descriptor", "projected"], image, fitted)
            patches = None if spec.projection is None else projected[..., :PATCH_DIMENSIONS].copy()
            return descriptor, patches

        return run, centroids.size

    def cell_centres(self, spec: ModelSpec) -> Floats:
        """Return where each cell looks (rows, columns, 2), as x and y fractions of the input."""
        x, y = (self._backbone.cell_centres(side) / side for side in (spec.width, spec.height))
        return np.stack(np.meshgrid(x, y), axis=-1).clip(0, 1)

    def _pooled_width(self, axes: int) -> int:
        return axes if _is_wide(self._backbone) else self._backbone.channels

    def _inputs(
        self, projection: Floats, centre: Sequence[float], centroids: Floats, sharpness: float
    ) -> dict[str, Floats]:
        weights, bias = assignment(centroids, sharpness)
        fitted = {
            "projection": projection,
            "centroids": centroids,
            "weights": weights,
            "bias": bias,
        }
        if _is_wide(self._backbone):
            fitted["centre"] = np.array(centre or [0.0] * projection.shape[1])
        return {name: np.ascontiguousarray(value, np.float32) for name, value in fitted.items()}

    def _run(self, outputs: list[str], image: Image, fitted: dict[str, Floats]) -> list[Floats]:
        batches = self._session.run(outputs, {"image": rgba(image)[None], **fitted})
        return [batch[0] for batch in batches]


def code_digest() -> bytes:
    """Identify the code that makes descriptors, so that no cache outlives a change to it."""
    modules = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(module.read_bytes() for module in modules)).digest()


def _is_wide(backbone: Backbone) -> bool:
    return backbone.channels > WIDEST_POOLED


def _build_graph(backbone: Backbone, tensors: Tensors, quantized: bool) -> bytes:
    """Return the graph from an RGBA `image` to its `descriptor`, and to two grids on the way."""
    from mapnav_ros.features.graph import Graph  # onnx is slow to import

    graph, width = Graph(), "axes" if _is_wide(backbone) else backbone.channels
    image = graph.input("image", [1, "height", "width", 4], np.uint8)
    features = graph.normalize(backbone.add_layers(graph, image, tensors, quantized))
    projection = graph.input("projection", [backbone.channels, "axes"])
    projected = graph.add("MatMul", features, projection)
    pooled = features
    if _is_wide(backbone):
        pooled = graph.normalize(graph.add("Sub", projected, graph.input("centre", ["axes"])))
    residuals = add_netvlad(
        graph,
        graph.add("Flatten", pooled, axis=3),
        graph.input("weights", [width, "clusters"]),
        graph.input("bias", ["clusters"]),
        graph.input("centroids", ["clusters", width]),
    )
    descriptor = graph.normalize(graph.add("Flatten", residuals, axis=0))
    graph.output("features", features, [1, "rows", "columns", backbone.channels])
    graph.output("projected", projected, [1, "rows", "columns", "axes"])
    graph.output("descriptor", descriptor, [1, "length"])
    return graph.serialize()
