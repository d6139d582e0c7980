"""Arms in MuJoCo, with objects that move only because something pushes or holds them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_sim.world.cell_mjcf import cell_xml
from limbcast_sim.world.physics import PhysicsWorld
from limbcast_sim.world.servo_world import Motors
from limbcast_sim.world.tools import SimulatedTool


class CellWorld(PhysicsWorld):
    def __init__(self, robot: RobotModel, motors: Motors, scene: Scene) -> None:
        joints = {limb.name: motors[limb.name][: len(limb.joints)] for limb in robot.limbs}
        super().__init__(robot, joints, cell_xml(robot, joints, scene))
        self._robot, self._all_motors, self._scene = robot, motors, scene
        names = [thing.name for thing in scene.objects]
        self._tools = {
            limb.name: SimulatedTool(limb, motors[limb.name][-1], self.model, self.data, names)
            for limb in robot.limbs
            if limb.tool is not None
        }
        bodies = (self.model.body(body).name for body in self.model.geom_bodyid)
        limbs = (name.replace(":", "/").rpartition("/")[0] for name in bodies)
        self._owners = [limb if limb in motors else None for limb in limbs]
        """Each geom's arm."""

    def with_scene(self, scene: Scene) -> "CellWorld":
        """The same arms as they stand, among other things."""
        for tool in self._tools.values():
            tool.let_go()
        world = CellWorld(self._robot, self._all_motors, scene)
        world._propped = self._propped
        return world

    def drop(self, limbs: Iterable[str]) -> None:
        for name in self._tools.keys() & limbs:
            self._tools[name].drop()
        self._bind()

    def advance(self, seconds: float) -> None:
        super().advance(seconds)
        if sum(tool.advance(seconds) for tool in self._tools.values()):
            self._bind()
        for first, second in self.data.contact.geom.tolist():
            if (one := self._owners[first]) and (other := self._owners[second]):
                self._contacts.add((min(one, other), max(one, other)))

    def measure(self) -> dict[str, Any]:
        objects = {thing.name: self._state(thing) for thing in self._scene.objects}
        masses = {each.name: 0.0 for each in self._scene.bins}
        for thing in self._scene.objects:
            if (name := objects[thing.name]["bin"]) is not None:
                masses[name] += thing.mass
        contacts = [list(pair) for pair in sorted(self._contacts)]
        return {"objects": objects, "bins": masses, "arm_contacts": contacts}

    def reset_extremes(self) -> None:
        self._contacts: set[tuple[str, str]] = set()

    def _bind(self) -> None:
        for tool in self._tools.values():
            if tool.held is not None:
                tool.bind(shared=len(self._holders(tool.held)) > 1)

    def _holders(self, name: str) -> list[str]:
        return [limb for limb, tool in self._tools.items() if tool.held == name]

    def _state(self, thing: SceneObject) -> dict[str, Any]:
        body, holders, inside = (
            self.data.body(f"object:{thing.name}"),
            self._holders(thing.name),
            None,
        )
        for each in () if holders else self._scene.bins:
            offset = body.xpos - each.centre
            # It may lie on others, and stick out.
            low = 0 < offset[2] < each.size[2] + max(thing.size)
            if low and (np.abs(offset[:2]) < np.divide(each.size[:2], 2)).all():
                inside = each.name
        return {
            "position": body.xpos.tolist(),
            "quaternion": body.xquat.tolist(),
            "held_by": holders,
            "bin": inside,
        }
