"""The shield as a PyTorch module, to train through."""

import copy
from typing import Any

import numpy as np
import torch
from torch.fx.experimental.proxy_tensor import get_proxy_mode

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.jit import SHIELD_GRAIN, entry, kernel, over_worlds
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.simulation.shielding import STATUS_NAMES

from ._names import shield_class
from .base import FARTHEST, Obstacles, Shield
from .certified import CertifiedShield, QPShield
from .pipeline import Batch, Problem, Rules, build_problem
from .qp.active_set import project
from .qp.derivative import along_constraints
from .qp.limits import Limits
from .qp.solvers import make_solvers, solve_checked
from .qp.verify import certify, is_answer

_NO_STATE_GRADIENT = "ShieldLayer has no gradient for positions or velocities; detach them"
_DIFFERENTIABLE = (QPShield, CertifiedShield)


class ShieldLayer(torch.nn.Module):
    """Filters a batch, with the exact gradient with respect to the desired control.

    Args:
        shield: a ``minimal`` or ``certified`` one, from ``make_shield``.

    Attributes:
        status: what the shield did in each world of the last call, by name.
    """

    def __init__(self, shield: Shield) -> None:
        super().__init__()
        if not isinstance(shield, Shield) or shield.settings is None:
            raise ValueError("ShieldLayer needs a shield from make_shield")
        s = shield.scenario
        settings = shield.settings
        for what, is_used in {
            f"the {settings.name!r} shield": shield_class(shield) not in _DIFFERENTIABLE,
            "barriers": s.barriers or settings.barriers,
            "a disturbance": settings.disturbance,
            "room_to_stop": s.room_to_stop,
            "movers": s.mover_count,
            "another solver": settings.solver != "auto",
        }.items():
            if is_used:
                raise ValueError(f"ShieldLayer has no gradient with {what}")
        assert isinstance(shield, QPShield)
        self._shield = copy.deepcopy(shield)
        self.status: list[str] = []

    def forward(
        self,
        positions: torch.Tensor,
        velocities: torch.Tensor,
        desired: torch.Tensor,
        obstacles: Obstacles = None,
    ) -> torch.Tensor:
        """Return the safe control. Each tensor is (worlds, robots, dimensions), in SI units.

        ``obstacles`` are as for a shield, and the same in every world.
        """
        _refuse_recording(positions, velocities, desired)
        p, v, u = (torch.as_tensor(x) for x in (positions, velocities, desired))
        if torch.is_grad_enabled() and (p.requires_grad or v.requires_grad):
            raise ValueError(_NO_STATE_GRADIENT)
        if not u.is_floating_point():
            raise ValueError(f"desired must hold floats, got {u.dtype}")
        call = _Call(self._shield, obstacles)
        safe: torch.Tensor = _apply(_Projection, p, v, u, call)
        self.status = call.status
        return safe


def _refuse_recording(*inputs: Any) -> None:
    """A recorded graph would replay one control for every input."""
    is_symbolic = any(isinstance(x, torch.fx.Proxy) for x in inputs) or get_proxy_mode()
    if torch.jit.is_tracing() or torch.compiler.is_exporting() or is_symbolic:  # type: ignore[attr-defined,no-untyped-call]
        raise ValueError("ShieldLayer cannot be traced or exported; call it after the traced part")


@torch.compiler.disable  # type: ignore[untyped-decorator]
def _apply(function: Any, *arguments: Any) -> Any:
    return function.apply(*arguments)


class _Call:
    """One call of the shield, and its Jacobian J, which is constant near that call."""

    def __init__(self, shield: QPShield, obstacles: Obstacles) -> None:
        self._shield = shield
        self._obstacles = obstacles
        self.status: list[str] = []

    def filter(self, *tensors: torch.Tensor) -> Floats:
        s = self._shield.scenario
        shape = (*tensors[2].shape[:1], s.robots, s.dimensions)
        p, v, u = (
            finite_array(_as_array(x), shape, name, FARTHEST)
            for x, name in zip(tensors, ("positions", "velocities", "desired"), strict=True)
        )
        if not len(u):
            return u
        answer, self._batch, self._rules = self._shield.filter_traced(p, v, u, self._obstacles)
        self.status = STATUS_NAMES[answer.status].tolist()
        return answer.control

    def times(self, vectors: Floats, transposed: bool) -> Floats:
        """Multiply each world's vector by its J, or by the transpose."""
        worlds = len(vectors)
        if not worlds:
            return vectors
        out = vectors.reshape(worlds, -1).copy()
        is_done = np.zeros(worlds, bool)
        given = self._batch, self._rules, transposed, out, is_done
        over_worlds(_multiply_compiled, worlds, *given, grain=SHIELD_GRAIN)
        for k in np.flatnonzero(~is_done).tolist():
            problem = build_problem(self._batch, k, self._rules)
            if (x := solve_checked(problem.qp, make_solvers("auto"))) is None:
                out[k] = 0.0  # The swarm braked, whatever it wanted.
            else:
                _multiply(problem, x, self._rules.limits, transposed, out[k])
        return out.reshape(vectors.shape)


def _as_array(tensor: torch.Tensor) -> Floats:
    return tensor.detach().cpu().double().numpy()


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(p: torch.Tensor, v: torch.Tensor, u: torch.Tensor, call: _Call) -> torch.Tensor:
        return torch.from_numpy(call.filter(p, v, u)).to(u)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.call = inputs[3]
        # So that a state with no tangent gets None.
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        if any(ctx.needs_input_grad[:2]):
            raise ValueError(_NO_STATE_GRADIENT)
        pulled = None if gradient is None else _apply(_Jacobian, gradient, ctx.call, True)
        return None, None, pulled, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        if tangents[0] is not None or tangents[1] is not None:
            raise ValueError(_NO_STATE_GRADIENT)
        return _apply(_Jacobian, tangents[2], ctx.call, False)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int | None, ...], *inputs: Any) -> Any:
        raise ValueError("ShieldLayer does not go under vmap; give it the worlds as one batch")


class _Jacobian(torch.autograd.Function):
    """The product with J. It is linear, so it gives derivatives of every order."""

    @staticmethod
    def forward(vectors: torch.Tensor, call: _Call, transposed: bool) -> torch.Tensor:
        return torch.from_numpy(call.times(_as_array(vectors), transposed)).to(vectors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.call, ctx.transposed = inputs[1:]

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return _apply(_Jacobian, gradient, ctx.call, not ctx.transposed), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        return _apply(_Jacobian, tangents[0], ctx.call, ctx.transposed)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], vectors: torch.Tensor, *rest: Any) -> Any:
        each = [_apply(_Jacobian, vector, *rest) for vector in vectors.unbind(in_dims[0])]
        return torch.stack(each), 0


@entry
def _multiply_compiled(
    first: int,
    last: int,
    batch: Batch,
    rules: Rules,
    transposed: bool,
    vectors: Floats,
    is_done: Bools,
) -> None:
    for k in range(first, last):
        problem = build_problem(batch, k, rules)
        x, found = project(problem.qp)
        is_done[k] = found and is_answer(problem.qp, x)
        if is_done[k]:
            _multiply(problem, x, rules.limits, transposed, vectors[k])


@kernel
def _multiply(
    problem: Problem, x: Floats, limits: Limits, transposed: bool, vector: Floats
) -> None:
    """Go through the shield's steps, or back: the actuator's clip, the projection, any halving."""
    w = certify(problem.state, problem.qp, x, limits).w
    kept = whole = 0.0
    for k in range(len(w)):
        kept += abs(w[k])
        whole += abs(x[k])
    share = kept / whole if whole else 1.0
    if transposed:
        along_constraints(problem.qp, x, vector)
    box = problem.box
    for k in range(len(w)):
        is_clipped = not box.lower[k] < box.target[k] < box.upper[k]
        vector[k] *= 0.0 if is_clipped else share
    if not transposed:
        along_constraints(problem.qp, x, vector)
