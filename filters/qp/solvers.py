"""Solve the shield's QP with DAQP, PIQP, OSQP, any qpsolvers backend, or a user's function."""

import copy
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import is_built_in
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Floats

from .active_set import project
from .backends import solve_with
from .problem import QP, SHORT_ROW
from .verify import WRONG, is_answer

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Solver = Callable[[QP], Floats | None]

# DAQP is dense, and slower than OSQP above about this many variables.
_DENSE_VARIABLES = 240
# The compiled solver fails on a QP of this size only where it is degenerate, which suits DAQP.
_SMALL = 96
# A constraint is tight if its bound is below this share of the top speed.
_TIGHT = 0.2
_PIQP_TOLERANCE = 1e-10
_MOST_PASSES = 20
# Default tolerances would break the constraints. Each backend's settings are tried in order: in a
# jam, OSQP's adaptive step can stall where a fixed one does not.
_OSQP = {"eps_abs": 1e-8, "eps_rel": 0.0, "max_iter": 10_000, "polishing": True}
_SETTINGS: dict[str, list[dict[str, Any]]] = {
    "osqp": [
        _OSQP,
        _OSQP | {"eps_abs": 1e-6, "max_iter": 50_000, "scaling": 0, "adaptive_rho": 0, "rho": 10.0},
    ],
    "scs": [{"eps_abs": 1e-7, "eps_rel": 0.0}],
}
# This many failures among the latest calls get a warning.
_FAILURES, _LATEST = 5, 50


class Solvers:
    """The solvers of one shield. It warns, once, if they keep failing."""

    def __init__(self, solver: str | Solver) -> None:
        self._solvers = make_solvers(solver)
        self._name = solver if isinstance(solver, str) else getattr(solver, "__name__", "own")
        self._is_built_in = isinstance(solver, str)
        self._failed: deque[bool] = deque(maxlen=_LATEST)
        self._warned = False

    def load(self, variables: int) -> None:
        """Let each built-in solver load its code, on a QP of this size with one constraint."""
        ones = np.ones(variables)
        row = np.arange(2)
        qp = QP(ones, -ones, ones, row, row[:1], ones[:1], np.zeros(1))
        for solver in self._solvers if self._is_built_in else ():
            solve_checked(qp, [solver])

    def __call__(self, qp: QP, has_compiled_failed: bool = False) -> Floats | None:
        left = [x for x in self._solvers if not (has_compiled_failed and x is _compiled)]
        x = solve_checked(qp, left)
        self._failed.append(x is None)
        if x is None and not self._warned and sum(self._failed) >= _FAILURES:
            self._warned = True
            warnings.warn(
                f"the solver {self._name!r} keeps giving no usable answer, so the swarm brakes",
                SwarmWarning,
                stacklevel=1,
            )
        return x


def make_solvers(solver: str | Solver) -> list[Solver]:
    """Return the solvers to try, in order, until one gives an answer that passes the check."""
    if callable(solver):
        return [solver]
    if solver == "auto":
        return [_compiled, _on_tight_constraints, _by_size, _untied]
    if solver == "daqp":
        return [_daqp]
    import qpsolvers

    if solver not in qpsolvers.available_solvers:
        raise ValueError(unknown("solver", solver, ["auto", *qpsolvers.available_solvers]))
    return [partial(_qpsolvers, solver)]


def solve_checked(qp: QP, solvers: Sequence[Solver]) -> Floats | None:
    """Return the first answer that satisfies the QP, or None."""
    for solver in solvers:
        try:
            # The copy keeps a user's solver from changing the QP against which it is checked.
            own = qp if is_built_in(solver) else copy.deepcopy(qp)
            x = np.array(solver(own), dtype=float)
        except Exception as error:
            # A control loop needs a control, not a traceback.
            warnings.warn(f"the shield's solver raised {error!r}", SwarmWarning, stacklevel=1)
            continue
        if x.shape == qp.target.shape and is_answer(qp, x):
            return x
    return None


def row_matrix(qp: QP) -> "csr_matrix":
    """Return the QP's A."""
    # Imported on demand here and below: the compiled solver rarely needs help.
    from scipy.sparse import csr_matrix

    return csr_matrix((qp.values, qp.columns, qp.first), shape=(len(qp.bound), len(qp.target)))


def _compiled(qp: QP) -> Floats | None:
    x, found = project(qp)
    return x if found else None


def _on_tight_constraints(qp: QP) -> Floats | None:
    """Solve a jam with PIQP: on the tight constraints, and then on those that the answer breaks."""
    import piqp
    from scipy.sparse import identity

    if len(qp.target) <= _SMALL:
        return None
    matrix = row_matrix(qp)
    is_short = np.diff(qp.first) <= SHORT_ROW
    is_used = is_short & (qp.bound < _TIGHT * qp.upper.max())
    cost = identity(len(qp.target), format="csc")
    for _ in range(_MOST_PASSES):
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _PIQP_TOLERANCE
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0.0
        used = {"G": matrix[is_used].tocsc(), "h_u": qp.bound[is_used]}
        solver.setup(cost, -qp.target, **used, x_l=qp.lower, x_u=qp.upper)
        solver.solve()
        x = np.array(solver.result.x)
        is_broken = ~is_used & (matrix @ x - qp.bound > _PIQP_TOLERANCE)
        if not is_broken.any():
            return x
        # Long constraints fill the factor, so they wait until the short ones hold.
        is_used |= is_broken & is_short if (is_broken & is_short).any() else is_broken
    return None


def _by_size(qp: QP) -> Floats | None:
    return _daqp(qp) if len(qp.target) <= _DENSE_VARIABLES else _qpsolvers("osqp", qp)


def _untied(qp: QP) -> Floats | None:
    """Solve with the long constraints' bounds set apart, by less than ``is_answer`` allows.

    Followers behind one bottleneck have nearly the same robustness constraint, and solvers cycle on
    ties.
    """
    is_long = np.diff(qp.first) > SHORT_ROW
    bound = qp.bound.copy()
    bound[is_long] += WRONG * np.linspace(0.2, 0.9, is_long.sum())
    return _compiled(qp._replace(bound=bound)) if is_long.any() else None


def _daqp(qp: QP) -> Floats | None:
    import daqp

    # DAQP reads the bounds that come before the constraints' own as the box.
    upper = np.concatenate([qp.upper, qp.bound])
    lower = np.concatenate([qp.lower, np.full(len(qp.bound), -1e30)])
    rows = np.zeros((len(qp.bound), len(qp.target)))
    rows[np.repeat(np.arange(len(rows)), np.diff(qp.first)), qp.columns] = qp.values
    x, _, flag, _ = daqp.solve(
        np.eye(rows.shape[1]), -qp.target, rows, upper, lower, primal_tol=1e-9
    )
    return np.asarray(x) if flag == 1 else None


def _qpsolvers(name: str, qp: QP) -> Floats | None:
    import qpsolvers
    from scipy.sparse import identity

    cost: Any = identity(len(qp.target), format="csc")
    rows: Any = row_matrix(qp).tocsc()
    if name not in qpsolvers.sparse_solvers:
        cost = cost.toarray()
        rows = rows.toarray()
    problem = qpsolvers.Problem(cost, -qp.target, rows, qp.bound, lb=qp.lower, ub=qp.upper)
    for settings in _SETTINGS.get(name, [{}]):
        # An answer that ran out of iterations is often good enough.
        x = np.array(solve_with(name, problem, settings), dtype=float)
        if x.shape == qp.target.shape and is_answer(qp, x):
            return x
    return None
