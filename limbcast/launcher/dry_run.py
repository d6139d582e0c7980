"""A stand-in for a robot's arms, on which a path can be tracked while no robot is running."""

from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.model.robot import RobotModel
from limbcast_sim.simulator import Simulator


def tracking_rig(model: RobotModel, sag: float = 0.0) -> Rig:
    """Give a rig in which every joint is virtual, and ends up `sag` radians past its goal."""
    virtual = {"driver": "virtual", "settings": {"sag": sag}}
    limbs = tuple(
        limb.model_copy(update={"bus": limb.bus.model_copy(update=virtual)}) for limb in model.limbs
    )
    model = model.model_copy(update={"limbs": limbs})
    return Rig(model, Simulator(model, physics=False))
