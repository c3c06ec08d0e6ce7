"""Run an exported policy."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.schema import check_format
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.adapter import unit_box

FORMAT = 1


class OnnxPolicy:
    """It has the ``predict`` of an SB3 model. ``scenario`` names the one that it is for."""

    def __init__(self, path: Path) -> None:
        self.content = path.read_bytes()
        optional_module("onnxruntime", "install the extra named 'onnx'")
        try:
            about = self._session.get_modelmeta().custom_metadata_map
            version = json.loads(about["format"])
        except Exception:
            raise ValueError(f"{path} is damaged, or is not from `robust-swarm export`") from None
        check_format(version, "exported policy", FORMAT)
        self.scenario = json.loads(about["scenario"])
        robots, self._size = self._session.get_inputs()[0].shape
        self._is_central = isinstance(robots, int)
        joined = robots if self._is_central else 1
        self.observation_space = unit_box(joined * self._size)
        self.action_space = unit_box(joined * self._session.get_outputs()[0].shape[1])

    @cached_property
    def _session(self) -> Any:
        runtime = optional_module("onnxruntime", "install the extra named 'onnx'")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        return runtime.InferenceSession(self.content, options, ["CPUExecutionProvider"])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_session"}

    def predict(self, observation: Array, **_: Any) -> tuple[Array, None]:
        seen = np.asarray(observation, np.float32)
        swarms = seen if self._is_central else [seen]
        actions = [
            self._session.run(None, {"observations": x.reshape(-1, self._size)})[0] for x in swarms
        ]
        return np.reshape(actions, (len(seen), -1)), None
