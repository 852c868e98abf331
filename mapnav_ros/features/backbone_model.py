"""A pretrained backbone, under a NetVLAD layer and a projection fitted to the teach images."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats, Image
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

CLUSTERS = 32  # unless the descriptor would be wider than:
WIDEST_DESCRIPTOR = 4096  # numbers, each of which costs a byte a landmark
MAX_CLUSTERS, MAX_SHARPNESS = 512, 1e6  # of a map, whose file may come from anywhere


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
        channels = self._backbone.channels[0]
        pooled = [self.local_features(image)[0].reshape(-1, channels) for image in images]
        clusters = min(CLUSTERS, WIDEST_DESCRIPTOR // channels)
        centroids, sharpness = fit_clusters(np.concatenate(pooled), clusters)
        projection = fit_projection(images, lambda image: self.local_features(image)[1])
        return replace(spec, centroids=centroids, sharpness=sharpness, projection=projection)

    def local_features(self, image: Image) -> tuple[Floats, Floats]:
        """Return the backbone's two grids (rows, columns, channels) of unit features."""
        layer = _netvlad_inputs(np.zeros((1, self._backbone.channels[0])), 1.0)
        pooled, matched = self._run(["pooled", "matched"], image, layer)
        return pooled, matched

    def bind(self, spec: ModelSpec) -> tuple[Callable[[Image], tuple[Floats, Floats | None]], int]:
        """Return the function from a prepared image to descriptor and patches, and d."""
        centroids, projection = spec.centroids, spec.projection
        pooled, matched = self._backbone.channels
        if (
            centroids is None
            or centroids.shape[1] != pooled
            or len(centroids) > MAX_CLUSTERS
            or np.abs(centroids).max() > 1
            or not 0 < spec.sharpness < MAX_SHARPNESS
        ):
            raise ModelError(f"the map's centroids do not fit {self.name}; build the map again")
        if projection is not None and not projection.shape[1] <= len(projection) == matched:
            raise ModelError(f"the map's projection does not fit {self.name}; build the map again")
        layer = _netvlad_inputs(centroids, spec.sharpness)

        def run(image: Image) -> tuple[Floats, Floats | None]:
            descriptor, grid = self._run(["descriptor", "matched"], image, layer)
            return descriptor, None if projection is None else grid @ projection

        return run, centroids.size

    def cell_centres(self, spec: ModelSpec) -> Floats:
        """Return where each cell looks (rows, columns, 2), as x and y fractions of the input."""
        x, y = (self._backbone.cell_centres(side) / side for side in (spec.width, spec.height))
        return np.stack(np.meshgrid(x, y), axis=-1)

    def _run(self, outputs: list[str], image: Image, layer: dict[str, Floats]) -> list[Floats]:
        batches = self._session.run(outputs, {"image": rgba(image)[None], **layer})
        return [batch[0] for batch in batches]


def code_digest() -> bytes:
    """Identify the code that makes descriptors, so that no cache outlives a change to it."""
    modules = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(module.read_bytes() for module in modules)).digest()


def _build_graph(backbone: Backbone, tensors: Tensors, quantized: bool) -> bytes:
    """Return the graph from an RGBA `image` to its two grids and its `descriptor`."""
    from mapnav_ros.features.graph import Graph  # onnx is slow to import

    graph, channels = Graph(), backbone.channels[0]
    image = graph.input("image", [1, "height", "width", 4], np.uint8)
    pooled, matched = map(graph.normalize, backbone.add_layers(graph, image, tensors, quantized))
    residuals = add_netvlad(
        graph,
        graph.add("Flatten", pooled, axis=3),
        graph.input("weights", [channels, "clusters"]),
        graph.input("bias", ["clusters"]),
        graph.input("centroids", ["clusters", channels]),
    )
    descriptor = graph.normalize(graph.add("Flatten", residuals, axis=0))
    graph.output("pooled", pooled, [1, "rows", "columns", channels])
    graph.output("matched", matched, [1, "rows", "columns", backbone.channels[1]])
    graph.output("descriptor", descriptor, [1, "length"])
    return graph.serialize()


def _netvlad_inputs(centroids: Floats, sharpness: float) -> dict[str, Floats]:
    weights, bias = assignment(centroids, sharpness)
    return {"weights": weights, "bias": bias, "centroids": np.asarray(centroids, np.float32)}
