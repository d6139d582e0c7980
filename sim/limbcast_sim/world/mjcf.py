"""A MuJoCo model of any robot, generated from its robot model."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.transforms import Array
from limbcast_sim.world.servo_world import Motors

TIMESTEP = 0.002
FOOT_RADIUS = 0.005
_LINK_RADIUS = 0.004
_ARMATURE = 0.005  # kg·m², of a hobby servo's rotor behind its gears


def model_xml(robot: RobotModel, motors: Motors) -> str:
    return tostring(model_tree(robot, motors), encoding="unicode")


def model_tree(robot: RobotModel, motors: Motors) -> Element:
    """Joints and actuators come in the order of the robot's limbs and joints."""
    root = Element("mujoco", model=robot.name)
    SubElement(root, "compiler", angle="radian")
    SubElement(root, "option", timestep=str(TIMESTEP), integrator="implicitfast")
    friction = robot.body.friction if robot.body else 1.0
    # The robot's parts touch the floor, but not each other.
    geom = {"contype": "1", "conaffinity": "0", "friction": spaced([friction, 0.005, 0.0001])}
    SubElement(SubElement(root, "default"), "geom", geom)
    world = SubElement(root, "worldbody")
    base = SubElement(world, "body", name="base")
    if robot.body:
        SubElement(world, "geom", name="floor", type="plane", size="0 0 1", conaffinity="1")
        SubElement(base, "freejoint")
        size = spaced(np.divide(robot.body.size, 2))
        SubElement(base, "geom", type="box", size=size, mass=str(robot.body.mass))
    actuators = SubElement(root, "actuator")
    for limb in robot.limbs:
        _add_limb(base, actuators, limb, motors)
    return root


def _add_limb(parent: Element, actuators: Element, limb: Limb, motors: Motors) -> None:
    chain = Chain(limb)
    origins = [chain.global_from_base @ chain.origins[0], *chain.origins[1:]]
    ends = [link[:3, 3] for link in [*chain.origins[1:], chain.last_from_tip]]
    for joint, motor, origin, end in zip(
        limb.joints, motors[limb.name], origins, ends, strict=True
    ):
        name = f"{limb.name}/{joint.name}"
        parent = SubElement(parent, "body", {"name": name, **placed(origin)})
        SubElement(
            parent,
            "joint",
            name=name,
            type="slide" if joint.prismatic else "hinge",
            axis=spaced(joint.axis),
            range=spaced([joint.lower, joint.upper]),
            # With this damping the torque falls linearly to zero at the free speed.
            damping=str(motor.stall_torque / motor.free_speed),
            armature=str(_ARMATURE),
        )
        SubElement(
            actuators,
            "position",
            joint=name,
            kp=str(motor.stall_torque / motor.band),
            forcerange="-1 1",
        )
        length = float(np.linalg.norm(end))
        # A link stops short of its end, so that the foot's surface is what reaches the tip.
        short = end * max(1 - FOOT_RADIUS / max(length, 1e-9), 0)
        shape = {"type": "capsule", "fromto": spaced([0, 0, 0, *short])} if short.any() else {}
        SubElement(parent, "geom", shape, size=str(_LINK_RADIUS), mass=str(joint.mass))
    if limb.stance is not None:
        foot = {"name": f"{limb.name}/foot", "pos": spaced(short), "size": str(FOOT_RADIUS)}
        SubElement(parent, "geom", foot, mass="0")


def placed(transform: Array) -> dict[str, str]:
    axes = [*transform[:3, 0], *transform[:3, 1]]
    return {"pos": spaced(transform[:3, 3]), "xyaxes": spaced(axes)}


def spaced(numbers: Iterable[float]) -> str:
    return " ".join(f"{number:.12g}" for number in numbers)
