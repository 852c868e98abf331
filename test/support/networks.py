"""Tiny ONNX networks such as a user might bring, and made-up scenes to show them."""

import cv2
import numpy as np
from onnx import TensorProto

from mapnav_ros.features.graph import Graph


def scene(seed, size=(320, 240)):
    """Coloured discs and bars, the same at any size."""
    random, image = np.random.default_rng(seed), np.full((480, 640, 3), 120, np.uint8)
    for _ in range(25):
        colour, (first, second) = random.integers(256, size=3).tolist(), random.random((2, 2))
        first, second = ((int(640 * x), int(480 * y)) for x, y in (first, second))
        cv2.circle(image, first, int(random.integers(10, 90)), colour, -1)
        cv2.line(image, first, second, colour[::-1], int(random.integers(3, 15)))
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def write_echo(path, shape, dtype=np.float32, notes=None, gain=1.0):
    """A network whose descriptor is its input, so that a test sees what it was fed."""
    graph = Graph()
    tensor = graph.add("Cast", graph.input("pixels", shape, dtype), to=TensorProto.FLOAT)
    tensor = graph.add("Mul", tensor, np.array([gain], np.float32))
    graph.output("global", graph.add("Flatten", tensor, axis=0), [1, "n"])
    path.write_bytes(graph.serialize(notes))
    return str(path)
