"""Writing an ONNX graph one operator at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from onnx import TensorProto, helper, numpy_helper

# Old enough for every onnxruntime that this package allows.
OPSET, IR_VERSION = 17, 8
CONTRIB_DOMAIN = "com.microsoft"  # onnxruntime's own operators
SHORTEST = np.float32(1e-12)  # keeps a zero vector from being divided by zero

Shape = Sequence[int | str]


class Graph:
    """A graph under construction. A tensor is known by its name."""

    def __init__(self) -> None:
        self._model = helper.make_model(
            helper.make_graph([], "mapnav", [], []),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="mapnav_ros",
        )
        self._graph = self._model.graph

    def input(self, name: str, shape: Shape, dtype: DTypeLike = np.float32) -> str:
        """Declare an input. A side given as text is free."""
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._graph.input.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def add(self, operator: str, *inputs: Any, domain: str = "", **attributes: Any) -> str:
        """Apply an operator to tensors and NumPy constants; return the result."""
        if all(opset.domain != domain for opset in self._model.opset_import):
            self._model.opset_import.append(helper.make_opsetid(domain, 1))
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        result = f"{operator}_{len(self._graph.node)}"
        node = helper.make_node(operator, names, [result], domain=domain, **attributes)
        self._graph.node.append(node)
        return result

    def add_contrib(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Apply one of onnxruntime's own operators."""
        return self.add(operator, *inputs, domain=CONTRIB_DOMAIN, **attributes)

    def cast(self, tensor: str) -> str:
        """Convert to float32."""
        return self.add("Cast", tensor, to=TensorProto.FLOAT)

    def normalize(self, tensor: str) -> str:
        """Scale the last axis to length one."""
        length = self.add("Sqrt", self.add("ReduceSumSquare", tensor, axes=[-1]))
        return self.add("Div", tensor, self.add("Max", length, SHORTEST))

    def output(self, name: str, tensor: str, shape: Shape) -> None:
        """Declare a float32 output."""
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(np.float32))
        self._graph.node.append(helper.make_node("Identity", [tensor], [name]))
        self._graph.output.append(helper.make_tensor_value_info(name, kind, shape))

    def serialize(self, notes: Mapping[str, str] | None = None) -> bytes:
        """Return the bytes of the ONNX file, with `notes` as its metadata."""
        helper.set_model_props(self._model, dict(notes or {}))
        return bytes(self._model.SerializeToString())

    def _constant(self, value: Any) -> str:
        name = f"constant_{len(self._graph.initializer)}"
        self._graph.initializer.append(numpy_helper.from_array(np.asarray(value), name))
        return name
