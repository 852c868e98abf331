"""The ONNX graph of the built-in model. Centroids are inputs, so one graph serves every map."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mapnav_ros.features.backbones.efficientnet import add_float_backbone, read_layers
from mapnav_ros.features.backbones.quantized import add_quantized_backbone
from mapnav_ros.features.convert.torch_file import read_tensors
from mapnav_ros.features.graph import Graph
from mapnav_ros.features.netvlad import add_flat_unit, add_netvlad, add_unit


def build_default_graph(checkpoint: Path, quantized: bool) -> bytes:
    """Return the graph from an RGBA `image` to its local `features` and its `descriptor`."""
    layers = read_layers(read_tensors(checkpoint))
    # onnxruntime's quick integer kernels need four channels, so a fourth gets no weight.
    padded = np.pad(layers[0].weights, ((0, 0), (0, 1), (0, 0), (0, 0)))
    layers[0] = replace(layers[0], weights=padded)
    channels = len(layers[-1].bias)
    graph = Graph()
    image = graph.input("image", [1, "height", "width", 4], np.uint8)
    grid = (add_quantized_backbone if quantized else add_float_backbone)(graph, image, layers)
    features = add_unit(graph, graph.add("Flatten", grid, axis=3))
    residuals = add_netvlad(
        graph,
        features,
        graph.input("weights", [channels, "clusters"]),
        graph.input("bias", ["clusters"]),
        graph.input("centroids", ["clusters", channels]),
    )
    graph.output("features", features, ["locations", channels])
    graph.output("descriptor", add_flat_unit(graph, residuals), [1, "length"])
    return graph.serialize()
