"""Writing a graph for ONNX Runtime, and running it. Needs the extra `deep`."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

Value = str
"""The name of a tensor in a graph."""

_OPSET, _IR_VERSION = 20, 10
_RUNTIME_DOMAIN = "com.microsoft"
_RUNTIME_OPERATORS = ("FastGelu", "MatMulIntegerToFloat", "MultiHeadAttention")


class Graph:
    """`graph("Add", a, b)` adds a node and names its result. An input that is no `Value` is a constant."""

    def __init__(self) -> None:
        self._model = helper.make_model(
            helper.make_graph([], "graph", [], []),
            opset_imports=[helper.make_opsetid("", _OPSET), helper.make_opsetid(_RUNTIME_DOMAIN, 1)],
            ir_version=_IR_VERSION,
        )

    def __call__(self, operator: str, *inputs: Value | ArrayLike, **attributes: Any) -> Value:
        return self.several(1, operator, *inputs, **attributes)[0]

    def several(
        self, count: int, operator: str, *inputs: Value | ArrayLike, **attributes: Any
    ) -> list[Value]:
        """For an operator with `count` results."""
        nodes = self._model.graph.node
        names = [each if isinstance(each, Value) else self._constant(each) for each in inputs]
        outputs = [f"{operator}{len(nodes)}_{number}" for number in range(count)]
        domain = _RUNTIME_DOMAIN if operator in _RUNTIME_OPERATORS else ""
        nodes.append(helper.make_node(operator, names, outputs, domain=domain, **attributes))
        return outputs

    def input(self, name: str, *shape: int | str) -> Value:
        """Of float32."""
        self._model.graph.input.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        return name

    def file(self, *outputs: Value) -> bytes:
        self._model.graph.output.extend(
            helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs
        )
        return bytes(self._model.SerializeToString())

    def _constant(self, values: ArrayLike) -> Value:
        array, constants = np.asarray(values), self._model.graph.initializer
        array = array.astype(np.float32) if array.dtype == np.float64 else array
        constants.append(numpy_helper.from_array(array, name := f"constant{len(constants)}"))
        return name


class Session:
    """A graph that is ready to run on the CPU. Threads may share it."""

    def __init__(self, file: bytes, threads: int) -> None:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at the import, from which on it would report
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        # Threads that spin while they wait would take the cores from torch's, and from the caller's.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        # Its own fusions gain nothing on a graph that is written for it, and take seconds.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.enable_mem_pattern = False  # it keeps a plan for each size of image
        self._session = onnxruntime.InferenceSession(file, options, providers=["CPUExecutionProvider"])

    def __call__(self, inputs: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return list(self._session.run(None, inputs))
