"""What the supervisor shares with all its planners."""

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.planning.worker import Worker
from limbcast_master.planning.worker_queue import WorkerQueue
from limbcast_shared.model.robot import RobotModel, Role


class PlanningContext:
    """The robot, the time, the limbs' reports and roles, and the one planning worker.

    Attributes:
        robot: The robot's model.
        registry: Has each limb's latest report.
        worker: Runs the planning that would take too long between two frame messages.
        roles: Each limb's present role, which decides the planner that owns it. This is the only
            record of that, and only `PlannerSet.hand_over` changes it.
        now: The master's time (s).
        revision: Rises with each change of any plan.
    """

    def __init__(self, robot: RobotModel, registry: LimbRegistry, worker: Worker) -> None:
        self.robot = robot
        self.registry = registry
        self.worker = WorkerQueue(worker)
        self.roles = {limb.name: limb.role for limb in robot.limbs}
        self.now = 0.0
        self.revision = 0

    def advance_to(self, now: float) -> None:
        """Set the master's time (s), and collect what the worker has finished."""
        self.now = now
        self.worker.step(now)

    def limbs_in_role(self, role: Role) -> list[str]:
        """Give the names of the limbs that have this role now, in the robot file's order."""
        return [name for name, present_role in self.roles.items() if present_role is role]

    def plan_changed(self) -> None:
        """Have the next frame messages sent at once, and not only when they are due."""
        self.revision += 1
