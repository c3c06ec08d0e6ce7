"""Keep the module paths of earlier releases working, with their names.

A path that is gone imports as an empty module that looks its names up in their new homes. One that
still exists does so for the names that left it. Nothing loads until it is asked for.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, cast

_ROOT = "robust_swarm_env."

# Each old path, and where its names are now. "old=new" is a name that changed.
MOVED = {
    "agents": "",
    "agents.actors": "agents.policies Actor=BatchPolicy make_actor=batch_policy",
    "agents.adapters": "agents.scripted agents.sb3",
    "agents.learned": "agents.policy_files agents.sb3_actors",
    "agents.sb3": "agents.vec_env",
    "agents.scripted": "tasks.search tasks.base",
    "attacks": "network.attacks",
    "consensus": "network.consensus",
    "drivers.background": "Question=PendingPolicyCall",
    "drivers.crazyflie": "Crazyflie=CrazyflieLink",
    "drivers.flight_log": "drivers.log_reading",
    "dynamics": "world.dynamics",
    "envs.face": "envs.adapter Face=Adapter",
    "filtering": "simulation.shielding Filter=BatchShield Filtered=BatchResult",
    "filters": "",
    "filters.active_set": "filters.qp.active_set",
    "filters.certified": "RowShield=QPShield",
    "filters.gym_env": "filters.entry_points",
    "filters.limits": "filters.qp.limits",
    "filters.local.beacon": "MOST_GIFTS=MOST_TRANSFERS LARGEST_GIFT=LARGEST_TRANSFER"
    " Gift=SlackTransfer",
    "filters.local.gifts": "filters.local.slack_transfers",
    "filters.local.handshake": "Robot=LocalRobot",
    "filters.local.parents": "filters.onboard.parents filters.local.handshake",
    "filters.local.projection": "filters.onboard.projection filters.local.shares",
    "filters.local.shares": "SharedRow=SharedConstraint ROW=CONSTRAINT"
    " write_rows=write_constraints",
    "filters.onboard.projection": "Row=Constraint write_row=write_constraint",
    "filters.onboard.rows": "filters.onboard.constraints add_row=add_constraint"
    " plane_row=plane_constraint box_rows=box_constraints"
    " obstacle_rows=obstacle_constraints mover_rows=mover_constraints",
    "filters.paper": "filters.paper.controller",
    "filters.paper.controller": "composed_row=composed_constraint"
    " project_on_row=project_on_constraint",
    "filters.paper.rows": "filters.paper.constraints robustness_rows=robustness_constraints",
    "filters.pipeline": "pose=build_problem",
    "filters.qp.factor": "write_next_row=write_next_constraint",
    "filters.qp.rows": "filters.qp.constraints BarrierRows=BarrierConstraints"
    " blame_rows=violation_by_robot",
    "filters.qp.survey": "filters.qp.constraint_data Survey=ConstraintData survey=constraint_data",
    "filters.radio.contracts": "Pair=PairState",
    "filters.radio.control": "write_rows=write_constraints",
    "filters.radio.detour": "filters.radio.jams",
    "filters.radio.dropping": "Witness=PeerVotes",
    "filters.radio.memory": "Robot=RadioRobot ROW=CONSTRAINT",
    "filters.radio.shapes": "Hull=LinkHull ball_rows=ball_constraints",
    "filters.rows": "filters.qp.rows filters.qp.geometry",
    "filters.setpoint": "Grid=StepClock",
    "filters.smooth": "filters.paper.smooth",
    "filters.solvers": "filters.qp.solvers",
    "filters.survey": "filters.qp.survey",
    "filters.verify": "filters.qp.verify",
    "geometry": "world.obstacles world.neighbors scenario.columns scenario.table",
    "graph": "network.graph",
    "gym_env": "envs.gym_env envs.vector_env",
    "hazards": "world.hazards",
    "layouts": "world.layouts",
    "loading": "scenario.loading",
    "monitor": "simulation.monitor",
    "neighbors": "world.neighbors",
    "network.consensus": "network.wmsr",
    "network.links": "Hull=LinkHull",
    "network.witness": "OPEN_GROUND=NO_OBSTACLES",
    "observations": "simulation.observations simulation.rays",
    "pettingzoo_env": "envs.pettingzoo_env",
    "registration": "envs.registration",
    "rendering": "rendering.picture rendering.palette",
    "rendering.palette": "world.markers",
    "rendering.stage": "rendering.viewport stage_of=viewport_of"
    " stage_of_episode=viewport_of_episode",
    "scenario": "scenario.model scenario.parts",
    "scenario.loading": "scenario.saving scenario.components scenario._formats scenario._sources",
    "scenario.model": "scenario.errors Kept=TightenedLimits",
    "simulation.starts": "start_faults=start_problems",
    "simulator": "simulation.simulator",
    "starts": "simulation.starts network.placement",
    "step": "simulation.step",
    "tasks": "tasks.base tasks.course tasks.navigate tasks.relay tasks.search tasks.spread"
    " tasks.travel",
    "tasks.faults": "tasks.feasibility goal_faults=goal_problems",
    "train": "",
    "train.cli": "train.cli.parser",
    "train.commands": "train.cli.commands",
    "train.comparison_report": "train.reports.comparison",
    "train.episodes": "train.evaluation.episodes",
    "train.evaluation": "train.evaluation.trials",
    "train.evaluation.evaluating": "train._evaluate",
    "train.evaluation.episodes": "figures_in=metrics_in",
    "train.evaluation.recording": "rendering.marked",
    "train.evaluation.trials": "train.evaluation.evaluating Trial=EvaluationSpec",
    "train.figures": "train.reports.figures",
    "train.imitation": "train.learning.imitation",
    "train.learner": "train.learning.stretches",
    "train.learning.feasibility": "train.learning._setup train.learning._memory "
    "train.learning._unused_keys train.learning._minibatch",
    "train.learning.shaping": "train.learning.training_env",
    "train.learning.stretches": "train.learning.training_loop",
    "train.overrides": "train.cli.overrides",
    "train.recipe": "train.learning.recipe",
    "train.recording": "train.evaluation.recording",
    "train.report": "train.reports.page",
    "train.robots.flight": "train.robots.config train.robots.tracking Rig=RobotConfig"
    " make_rig=make_robot_config Flight=TrackedSimulator",
    "train.runs": "train.learning.runs",
    "train.scenario_commands": "train.cli.scenario_commands",
    "train.shaping": "train.learning.shaping",
    "train.statistics": "train.evaluation.statistics",
    "train.sweep": "train.learning.sweep",
    "train.tables": "train.reports.tables",
    "train.training": "train.learning.launch",
    "window": "rendering.window",
    "witness": "network.witness",
    "world": "world.state",
    "world.ground": "world.obstacle_index Node=TreeNode Ground=ObstacleIndex"
    " Grounds=ObstacleIndexes ground_of=index_obstacles"
    " GroundIndex=ObstacleIndexer ground_in=index_in",
    "world.hazards": "network.attacks world.disturbances",
}


def forward(path: str) -> None:
    """Let the module ``path`` find the names and the submodules that it once had."""
    entries = MOVED.get(path.removeprefix(_ROOT), "").split()
    homes = [_ROOT + entry for entry in entries if "=" not in entry]
    renamed = dict(entry.split("=") for entry in entries if "=" in entry)

    own_lookup = vars(sys.modules[path]).get("__getattr__")

    def find(name: str) -> Any:
        if f"{path}.{name}".removeprefix(_ROOT) in MOVED:
            return import_module(f"{path}.{name}")
        own = vars(sys.modules[path])
        new = renamed.get(name, name)
        if name == "__all__" and entries:
            others = (getattr(home, name, vars(home)) for home in map(import_module, homes))
            return [key for space in (own, *others, renamed) for key in space if key[0] != "_"]
        if new in own:
            return own[new]
        # Python asks a package for a submodule before it imports it; that must load nothing.
        if not name.startswith("__") and not _is_submodule(path, name):
            for home in map(import_module, homes):
                if hasattr(home, new):
                    return getattr(home, new)
        if own_lookup:
            return own_lookup(name)
        raise AttributeError(f"module {path!r} has no attribute {name!r}")

    vars(sys.modules[path])["__getattr__"] = find


def _is_submodule(path: str, name: str) -> bool:
    folders = getattr(sys.modules[path], "__path__", [])
    return PathFinder.find_spec(f"{path}.{name}", folders) is not None


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        forward(module.__name__)


class _Finder:
    """Loads the paths in MOVED, each from its file if it still has one."""

    def find_spec(self, path: str, folders: Any = None, _: Any = None) -> ModuleSpec | None:
        if not (path.startswith(_ROOT) and path.removeprefix(_ROOT) in MOVED):
            return None
        spec = PathFinder.find_spec(path, folders)
        loader = cast(Any, self)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(path, spec.loader.path)
        # A folder that holds only stale bytecode has no origin.
        return spec if spec and spec.origin else ModuleSpec(path, loader)

    def create_module(self, _: ModuleSpec) -> None:
        """Take Python's plain module."""

    def exec_module(self, module: ModuleType) -> None:
        forward(module.__name__)


sys.meta_path.insert(0, _Finder())
