"""The steps by which every QP shield filters a world. w is the robots' velocity command.

1. ``build_problem``: minimise |w - desired w|^2 over the actuator's box and constraints a . w <= b.
2. A solver answers, and ``is_answer`` checks that against the box and the constraints.
3. ``certify`` checks it again, against the planes and the true link lengths.
4. ``report`` turns w into the control.

``filter_compiled`` takes these steps with the compiled solver. ``certified.QPShield`` takes them
with any other, which may add constraints of its own first.
"""

from typing import NamedTuple

from robust_swarm_env._support.jit import entry, kernel, lean_kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.simulation.barriers import BarrierValues
from robust_swarm_env.simulation.shielding import BRAKING, RECOVERING
from robust_swarm_env.world.obstacle_index import ObstacleIndexes, index_in

from .paper.constraints import robustness_constraints
from .paper.smooth import Smoothing
from .qp.active_set import project
from .qp.constraint_data import ConstraintData, constraint_data
from .qp.constraints import BarrierConstraints, build_qp, violation_by_robot, with_more
from .qp.limits import Box, Limits, command_box, narrow_box, write_control
from .qp.problem import QP
from .qp.verify import Answer, certify, is_answer

# The status of a world that has not been filtered yet.
PENDING = -1


class Batch(NamedTuple):
    """What a shield is asked. The arrays are (worlds, robots, d)."""

    p: Floats
    v: Floats
    desired: Floats
    obstacle_indexes: ObstacleIndexes
    movers: Floats  # (worlds, movers, columns)


class Report(NamedTuple):
    """What it answers, as in ``BatchResult``."""

    control: Floats
    correction: Floats
    status: Ints
    slacks: Floats  # (SLACKS, worlds)
    h: Floats  # (worlds, followers), or no columns without the paper's constraints
    violation: Floats  # (worlds, robots), as ``row_violation``; no columns unless it is asked for


class Rules(NamedTuple):
    """What tells one QP shield from another."""

    limits: Limits
    smoothing: Smoothing
    # World k keeps fixed_links[first_link[k]:first_link[k + 1]], or its witness if that is empty.
    fixed_links: Ints
    first_link: Ints
    # A user's constraints, -gradients . w <= values.
    extra: BarrierValues
    # Each robot's own bounds on w, (worlds, robots * d, 2); or no worlds.
    bounds: Floats


class Problem(NamedTuple):
    """One world's QP, and what it was built from."""

    state: ConstraintData
    box: Box
    h: Floats  # the paper's barriers, if the shield has them
    barrier_constraints: BarrierConstraints
    qp: QP


@kernel
def build_problem(batch: Batch, k: int, rules: Rules) -> Problem:
    """Gather the constraint data of world k, and build its QP."""
    limits = rules.limits
    obstacle_index = index_in(batch.obstacle_indexes, k)
    fixed = rules.fixed_links[rules.first_link[k] : rules.first_link[k + 1]]
    # In the proof: "Safe states" and the witness, then fact 2, then "Feasibility".
    state = constraint_data(batch.p[k], batch.v[k], obstacle_index, batch.movers[k], fixed, limits)
    box = command_box(batch.v[k], batch.desired[k], limits)
    if len(rules.bounds):
        narrow_box(box, rules.bounds[k])
    h, rows = robustness_constraints(state, obstacle_index, limits, rules.smoothing)
    extra = rules.extra
    if extra.values.size:
        own = BarrierConstraints(extra.first, extra.columns, extra.gradients[k], extra.values[k])
        rows = with_more(rows, own)
    return Problem(state, box, h, rows, build_qp(state, box, rows, limits))


@lean_kernel
def report(
    problem: Problem, answer: Answer, v: Floats, limits: Limits, out: Report, k: int
) -> None:
    """Write world k's control, its status, and how near each limit is."""
    write_control(answer.w, problem.box.target, v, limits, out.control[k], out.correction[k])
    if out.violation.size:
        for robot in range(v.shape[0]):
            out.violation[k, robot] = 0.0
        violation_by_robot(problem.qp, v.shape[1], out.violation[k])
    # An unsafe state is reported, unless the solver failed too and nothing steers back.
    is_recovering = not problem.state.safe and answer.status != BRAKING
    out.status[k] = RECOVERING if is_recovering else answer.status
    for kind, slack in enumerate(problem.state.slacks):
        out.slacks[kind, k] = slack
    for follower, value in enumerate(problem.h):
        out.h[k, follower] = value


@entry
def filter_compiled(first: int, last: int, batch: Batch, rules: Rules, out: Report) -> None:
    """Filter some PENDING worlds. One that the compiled solver cannot settle stays so."""
    for k in range(first, last):
        if out.status[k] != PENDING:
            continue
        problem = build_problem(batch, k, rules)
        x, found = project(problem.qp)
        if found and is_answer(problem.qp, x):
            answer = certify(problem.state, problem.qp, x, rules.limits)
            report(problem, answer, batch.v[k], rules.limits, out, k)
