"""Write a policy as an ONNX graph, from observations (robots, size) to actions (robots, size)."""

import io
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from robust_swarm_env import __version__
from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.files import replacing
from robust_swarm_env._support.quiet import quietly
from robust_swarm_env._support.schema import one_line
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from ._onnx import FORMAT, OnnxPolicy
from .learned import Policy
from .models import Model
from .networks import actor_of
from .policies import batch_policy

# The first is old enough for the runtimes on robots' computers. Attention needs the second.
_OPSETS = (13, 18)
_TOLERANCE = 1e-5
_TRIAL_WORLDS = 3
_TRIAL_STEPS = 5


class _ByRobot(nn.Module):
    """Lets a central actor too take and give a line for each robot."""

    def __init__(self, actor: nn.Module, reads: int, action_size: int) -> None:
        super().__init__()
        self.actor = actor
        self._reads = reads
        self._action_size = action_size

    def forward(self, observations: torch.Tensor) -> Any:
        return self.actor(observations.reshape(-1, self._reads)).reshape(-1, self._action_size)


def export_onnx(policy: Any, scenario: Scenario, path: Path) -> dict[str, Any]:
    """Write the file, once it acts as the policy does, and return its metadata."""
    onnx = optional_module("onnx", "install the extra named 'onnx'")
    if path.exists():
        raise ValueError(f"{path} exists; choose another name")
    if not isinstance(policy, Policy | Model):
        raise ValueError("only a learned policy can be exported, and no script or function")
    simulator = Simulator(scenario, _TRIAL_WORLDS)
    simulator.reset(range(_TRIAL_WORLDS))
    batch_policy(policy, scenario).act(simulator)
    (reads,) = policy.observation_space.shape
    actor = actor_of(policy) if isinstance(policy, Policy) else policy.actor()
    module = _ByRobot(actor, reads, scenario.action_size).eval()
    is_central = reads != simulator.observation_size
    model = onnx.load_from_string(_traced(module, simulator, is_central))

    for shown, size in (
        (model.graph.input[0], simulator.observation_size),
        (model.graph.output[0], scenario.action_size),
    ):
        shape = [scenario.robots if is_central else "robots", size]
        shown.CopyFrom(
            onnx.helper.make_tensor_value_info(shown.name, onnx.TensorProto.FLOAT, shape)
        )
    model.producer_name = "robust-swarm-env"
    model.producer_version = __version__
    model.doc_string = "A policy alone. The shield is not in it, so its actions are not safe."
    layout = {name: [x.start, x.stop] for name, x in simulator.observation_layout.items()}
    about = {"format": FORMAT, "scenario": scenario.name, "observation_layout": layout}
    about |= {"dynamics": scenario.dynamics, "max_control": scenario.max_control, "dt": scenario.dt}
    onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in about.items()})
    onnx.checker.check_model(model, full_check=True)
    _require_same_actions(model.SerializeToString(), policy, simulator)
    with replacing(path) as scratch:
        scratch.write_bytes(model.SerializeToString())
    return about


def _traced(module: nn.Module, simulator: Simulator, is_central: bool) -> bytes:
    names = {"input_names": ["observations"], "output_names": ["actions"]}
    axes = {name: {0: "robots"} for name in ("observations", "actions") if not is_central}
    example = (torch.tensor(simulator.observe()[0]),)
    export: Any = torch.onnx.export
    for opset in _OPSETS:
        file = io.BytesIO()
        try:
            with quietly():
                export(
                    module,
                    example,
                    file,
                    opset_version=opset,
                    dynamic_axes=axes,
                    dynamo=False,
                    **names,
                )
        except (RuntimeError, TypeError) as error:
            cause = one_line(error)[:200]
        else:
            return file.getvalue()
    raise ValueError(f"torch cannot export this network: {cause}")


def _require_same_actions(content: bytes, policy: Any, simulator: Simulator) -> None:
    """Tracing fixes a branch that depends on the input, so try other inputs."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trial.onnx")
        file.write_bytes(content)
        players = [batch_policy(x, simulator.scenario) for x in (policy, OnnxPolicy(file))]
    for _ in range(_TRIAL_STEPS):
        own, exported = (player.act(simulator) for player in players)
        if not (error := np.abs(own - exported).max()) <= _TOLERANCE:
            raise ValueError(
                f"the exported network's actions are off by {error:.2g}, so none is saved"
            )
        if simulator.attackers:
            return
        simulator.step(own)
