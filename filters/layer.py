"""The shield as a PyTorch module, to train through."""

import copy
from typing import Any

import numpy as np
import torch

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
        s, settings = shield.scenario, shield.settings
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
        given = [torch.as_tensor(x) for x in (positions, velocities, desired)]
        if torch.is_grad_enabled() and (given[0].requires_grad or given[1].requires_grad):
            raise ValueError("ShieldLayer has no gradient for positions or velocities; detach them")
        if not given[2].is_floating_point():
            raise ValueError(f"desired must hold floats, got {given[2].dtype}")
        s = self._shield.scenario
        shape = (*given[2].shape[:1], s.robots, s.dimensions)
        p, v, u = (
            finite_array(x.detach().cpu().double().numpy(), shape, name, FARTHEST).copy()
            for x, name in zip(given, ("positions", "velocities", "desired"), strict=True)
        )
        answer, batch, rules = self._shield.filter_traced(p, v, u, obstacles)
        self.status = STATUS_NAMES[answer.status].tolist()
        safe: torch.Tensor = _Projection.apply(given[2], answer.control, batch, rules)  # type: ignore[no-untyped-call]
        return safe


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, desired: torch.Tensor, control: Floats, *problem: Any) -> torch.Tensor:
        ctx.problem = problem
        return torch.from_numpy(control).to(desired)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (batch, rules), worlds = ctx.problem, len(gradient)
        out = gradient.cpu().double().numpy().reshape(worlds, -1).copy()
        is_done = np.zeros(worlds, bool)
        over_worlds(_pull_back_compiled, worlds, batch, rules, out, is_done, grain=SHIELD_GRAIN)
        for k in np.flatnonzero(~is_done).tolist():
            problem = build_problem(batch, k, rules)
            if (x := solve_checked(problem.qp, make_solvers("auto"))) is None:
                out[k] = 0.0  # The swarm braked, whatever it wanted.
            else:
                _pull_back(problem, x, rules.limits, out[k])
        return torch.from_numpy(out).reshape(gradient.shape).to(gradient), None, None, None


@entry
def _pull_back_compiled(
    first: int, last: int, batch: Batch, rules: Rules, gradients: Floats, is_done: Bools
) -> None:
    for k in range(first, last):
        problem = build_problem(batch, k, rules)
        x, found = project(problem.qp)
        is_done[k] = found and is_answer(problem.qp, x)
        if is_done[k]:
            _pull_back(problem, x, rules.limits, gradients[k])


@kernel
def _pull_back(problem: Problem, x: Floats, limits: Limits, gradient: Floats) -> None:
    """Go back through the shield's steps: any halving, the projection, and the actuator's clip."""
    w, box = certify(problem.state, problem.qp, x, limits).w, problem.box
    kept = whole = 0.0
    for k in range(len(w)):
        kept, whole = kept + abs(w[k]), whole + abs(x[k])
    along_constraints(problem.qp, x, gradient)
    for k in range(len(w)):
        is_clipped = not box.lower[k] < box.target[k] < box.upper[k]
        gradient[k] *= 0.0 if is_clipped else kept / whole if whole else 1.0
