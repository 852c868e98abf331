"""The pretrained networks that give patch features. To add one, give it a file and list it here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from mapnav_ros.features.backbones.dinov2 import DinoV2
from mapnav_ros.features.backbones.lite0 import Lite0
from mapnav_ros.features.backbones.resnet18 import ResNet18

if TYPE_CHECKING:
    from mapnav_ros.arrays import Floats
    from mapnav_ros.features.graph import Graph
    from mapnav_ros.features.weights import Tensors, Weights


class Backbone(Protocol):
    """A network that gives a feature for each cell of a grid over the image."""

    name: str  # as the setting `model` takes it
    model_name: str  # as a map records it
    weights: Weights
    channels: int  # of a feature

    def input_size(self, aspect: float) -> tuple[int, int]:
        """Return the input's width and height for images of this width over height."""

    def cell_centres(self, side: int) -> Floats:
        """Return where each cell looks along one side, in pixels from its edge.

        That is the centre of its effective receptive field (Luo et al., NIPS 2016). Training makes
        filters lopsided, so it is measured: by how far each cell responds to a changed stripe.
        """

    def add_layers(self, graph: Graph, image: str, tensors: Tensors, quantized: bool) -> str:
        """From RGBA bytes (1, height, width, 4) to features (1, rows, columns, channels)."""


BACKBONES: dict[str, Backbone] = {each.name: each for each in (ResNet18(), DinoV2(), Lite0())}
