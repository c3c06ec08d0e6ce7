"""Write a policy as an ONNX graph, from observations (robots, size) to actions (robots, d)."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env import __version__
from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.files import replacing
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from .learned import Policy
from .policies import batch_policy

# Old enough for the runtimes on robots' computers.
_OPSET, _IR_VERSION = 13, 7
_FORMAT = 1


class _Graph:
    """Collects nodes. An operand is the name of an earlier result, or a constant."""

    def __init__(self, onnx: Any) -> None:
        self._onnx, self.nodes, self.constants = onnx, list[Any](), list[Any]()

    def __call__(self, operator: str, *operands: Any, name: str = "", **attributes: Any) -> str:
        name = name or f"{operator}_{len(self.nodes)}"
        inputs = [x if isinstance(x, str) else self._constant(x) for x in operands]
        self.nodes.append(self._onnx.helper.make_node(operator, inputs, [name], **attributes))
        return name

    def _constant(self, value: Any) -> str:
        array, name = np.asarray(value), f"constant_{len(self.constants)}"
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        self.constants.append(self._onnx.numpy_helper.from_array(array, name))
        return name


def export_onnx(policy: Any, scenario: Scenario, path: Path) -> dict[str, Any]:
    """Write the file, and return its metadata."""
    onnx = optional_module("onnx", "install the extra named 'onnx'")
    if path.exists():
        raise ValueError(f"{path} exists; choose another name")
    if not (isinstance(policy, Policy) or hasattr(policy, "as_policy")):
        raise ValueError("only a learned policy can be exported, and no script or function")
    simulator = Simulator(scenario)
    simulator.reset([0])
    batch_policy(policy, scenario).act(simulator)
    plain, scale = (policy, None) if isinstance(policy, Policy) else policy.as_policy()
    size, d, graph = simulator.observation_size, scenario.dimensions, _Graph(onnx)
    _add_policy(graph, plain, scale, d)

    is_central = plain.observation_space.shape != (size,)
    inputs, outputs = (
        [onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [rows, columns])]
        for rows in [scenario.robots if is_central else "robots"]
        for name, columns in (("observations", size), ("actions", d))
    )
    model = onnx.helper.make_model(
        onnx.helper.make_graph(graph.nodes, "policy", inputs, outputs, graph.constants),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="robust-swarm-env",
        producer_version=__version__,
        doc_string="A policy alone. The shield is not in it, so its actions are not safe.",
    )
    layout = {name: [x.start, x.stop] for name, x in simulator.observation_layout.items()}
    about = {"format": _FORMAT, "scenario": scenario.name, "observation_layout": layout}
    about |= {"dynamics": scenario.dynamics, "max_control": scenario.max_control, "dt": scenario.dt}
    onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in about.items()})
    onnx.checker.check_model(model, full_check=True)
    with replacing(path) as scratch:
        scratch.write_bytes(model.SerializeToString())
    return about


def _add_policy(graph: _Graph, policy: Policy, scale: Any, dimensions: int) -> None:
    """Mirror ``Policy.predict``. ``scale`` is VecNormalize's mean, deviation and clip, if any."""
    (size,), is_ppo = policy.observation_space.shape, policy.about["algorithm"] == "ppo"
    x = graph("Reshape", "observations", [-1, size])
    if scale:
        mean, deviation, clip = scale
        x = graph("Clip", graph("Div", graph("Sub", x, mean), deviation), -1.0 * clip, 1.0 * clip)
    if policy.pool is not None:
        first, count, width = policy.about["slots"]
        edges = [0, first, first + count * width, size]
        before, slots, after = (graph("Slice", x, [a], [b], [1]) for a, b in pairwise(edges))
        each = graph("MatMul", graph("Reshape", slots, [-1, count, width]), policy.pool[0])
        pooled = graph("Add", graph("ReduceMax", each, axes=[1], keepdims=0), policy.pool[1])
        x = graph("Concat", before, graph("Relu", pooled), after, axis=1)
    is_tanh = is_ppo and policy.about.get("activation", "tanh") == "tanh"
    for layer in policy.layers[:-1]:
        x = graph("Tanh" if is_tanh else "Relu", graph("Gemm", x, *layer))
    x = graph("Gemm", x, *policy.layers[-1])
    x = graph("Clip", x, -1.0, 1.0) if is_ppo else graph("Tanh", x)
    graph("Reshape", x, [-1, dimensions], name="actions")
