"""Tracking with no running robot: master, slave and driver on the virtual clock."""

from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.model.robot import RobotModel
from limbcast_sim.simulator import Simulator
from limbcast_slave.drivers.virtual.driver import VirtualDriver
from limbcast_slave.slave import Slave


def tracking_rig(model: RobotModel, sag: float = 0.0) -> Rig:
    """Every joint is virtual, and ends up `sag` radians past its goal."""
    limbs = [
        limb.model_copy(update={"bus": limb.bus.model_copy(update={"driver": "virtual"})})
        for limb in model.limbs
    ]
    model = model.model_copy(update={"limbs": tuple(limbs)})
    rig = Rig(model, Simulator(model, physics=False))
    for node in rig.nodes:
        node.slave = Slave(
            node.limbs,
            [],
            lambda own, _: VirtualDriver([limb.with_tool_as_joint() for limb in own], sag),
        )
    return rig
