"""Writes a robot and its scene in MJCF, the XML format of the physics engine MuJoCo.

In MJCF, a `body` is a rigid part, which hangs on the body whose element contains it. A `geom` is a
shape on a body, which gives it mass and contacts. A `weld` fixes two bodies to each other. One link
of a leg looks like this, with some attributes left out:

    <body name="left_front/joint/knee" pos="0.05 0 0">
      <joint name="left_front/joint/knee" type="hinge" axis="0 1 0" range="-1.5 1.5"/>
      <geom type="capsule" fromto="0 0 0 0.1 0 0" size="0.004" mass="0.05"/>
    </body>

Every limb hangs on one base. If the robot has a body, the base is a free box above a floor
and its terrain. Otherwise it is fixed. The robot comes before the scene, so its joints, actuators
and geoms keep their numbers when the scene changes. Joints and actuators are in the order of the
robot's limbs.

The parts of a limb are named `LIMB/PART`, and a loose object is named `object NAME`.

Two geoms can touch if the bit mask `contype` of one shares a bit with `conaffinity` of the other.
Chassis and legs touch the floor, the terrain, the scene and the arms, but not each other. An arm
has a bit of its own, so that it touches everything but itself.
"""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.limb_shape import BELLOWS_TRAVEL, ToolShape
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb, RobotModel, Role
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.model.terrain import Terrain
from limbcast_shared.transforms import Array
from limbcast_sim.devices.motor import Motor
from limbcast_sim.world.servo_world import Motors

TIMESTEP = 0.002
"""The length (s) of one step of physics."""
FOOT_RADIUS = 0.005
"""A foot is a ball of this radius (m)."""
LEG_RADIUS = 0.004
"""A leg's links are capsules of this radius (m)."""
ROLLING_RESISTANCE = 0.1
"""A ball's rolling friction as a share of its radius. It is chosen to suit soft fruit."""
ARM_CONTACT_BITS = 30
"""How many bits of a contact mask there are for arms. Bit 0 belongs to everything else."""

Attributes = dict[str, str]
# `solref` is a contact's time constant (s) and its damping ratio. MuJoCo's default is 0.02 s.
_STIFF_CONTACT = {"solref": "0.006 1"}
_SCENE_CONTACT = {"contype": "1", "conaffinity": "1", "friction": "1", **_STIFF_CONTACT}


def write_mjcf(
    robot: RobotModel, motors: Motors, terrain: Terrain, scene: Scene, world_from_scene: Array
) -> str:
    """Give the MJCF text of a robot in a scene.

    Args:
        robot: The robot. Its tools do not become joints.
        motors: They decide how strong and how fast each joint is.
        terrain: What a walker walks on, besides the floor.
        scene: What stands around the robot.
        world_from_scene: Where the scene's coordinate frame lies in MuJoCo's world.
    """
    root = Element("mujoco", model=robot.name)
    SubElement(root, "compiler", angle="radian")
    SubElement(root, "option", timestep=str(TIMESTEP), integrator="implicitfast")
    friction = str(robot.body.friction if robot.body else 1)
    SubElement(SubElement(root, "default"), "geom", contype="1", conaffinity="0", friction=friction)
    world, actuators = SubElement(root, "worldbody"), SubElement(root, "actuator")
    contacts, welds = SubElement(root, "contact"), SubElement(root, "equality")

    base = SubElement(world, "body", name="base")
    if robot.body:
        # This is the floor. A plane whose first two sizes are zero is infinite.
        SubElement(world, "geom", type="plane", size="0 0 1", conaffinity="1")
        SubElement(base, "freejoint")
        SubElement(base, "geom", _box(robot.body.size), mass=str(robot.body.mass))
        scene = scene.model_copy(update={"floor": None})  # A walker already has a floor.
    for index, limb in enumerate(robot.limbs):
        links = _add_links(base, actuators, limb, motors[limb.name])
        if limb.role is Role.LEG:
            _add_leg_geoms(links, limb)
        else:
            # If there are more limbs than bits, the bits repeat. Arms that share one do not touch.
            _add_arm_geoms(base, links, limb, contact_bit=2 << index % ARM_CONTACT_BITS)
            # An arm may be mounted on the floor or on an obstacle, so its first link ignores both.
            SubElement(contacts, "exclude", body1="fixtures", body2=links[0].attrib["name"])
        # MuJoCo cannot add a weld later, so there is an inactive one for every possible grasp.
        for item in scene.objects if limb.tool else ():
            ends = {"body1": f"{limb.name}/tip", "body2": f"object {item.name}"}
            name = f"{limb.name}/{item.name}"
            SubElement(welds, "weld", ends | _STIFF_CONTACT, name=name, active="false")
    _add_terrain(world, terrain)
    _add_scene(world, scene, world_from_scene)
    return tostring(root, encoding="unicode")


def _add_links(
    parent: Element, actuators: Element, limb: Limb, motors: Iterable[Motor]
) -> list[Element]:
    """Hang a limb's joints on `parent`, and give the link that each of them moves."""
    chain, links = Chain(limb), []
    origins = [chain.global_from_base @ chain.origins[0], *chain.origins[1:]]
    for joint, motor, origin in zip(limb.joints, motors, origins, strict=False):
        name = f"{limb.name}/joint/{joint.name}"
        has_stops = np.isfinite(motor.travel).all()
        parent = SubElement(parent, "body", _pose(origin), name=name)
        SubElement(
            parent,
            "joint",
            name=name,
            type="slide" if joint.prismatic else "hinge",
            axis=_numbers(joint.axis),
            range=_numbers(motor.travel if has_stops else [joint.lower, joint.upper]),
            # With this damping, the torque falls linearly to zero at the free speed.
            damping=str(motor.stall_torque / motor.free_speed),
            armature=str(motor.inertia),
            # A jam is modelled as friction, which at MuJoCo's usual softness would creep.
            solimpfriction="0.9999 0.9999",
        )
        SubElement(
            actuators,
            "position",
            # Driving into a stop makes a joint chatter, so the drive ends at the stop too.
            {"ctrlrange": _numbers(motor.travel)} if has_stops else {},
            joint=name,
            kp=str(motor.stall_torque / motor.band),
            forcerange="-1 1",  # `JointDrives` replaces this with the present torque limit.
        )
        links.append(parent)
    return links


def _add_leg_geoms(links: list[Element], leg: Limb) -> None:
    """Make a leg's links thin rods, and end the last one in a ball."""
    chain = Chain(leg)
    next_origins = [*chain.origins[1:], chain.last_from_tip]
    for link, joint, next_origin in zip(links, leg.joints, next_origins, strict=True):
        # A rod stops short of its link's end, so that the foot's surface is what reaches the tip.
        length = max(float(np.linalg.norm(next_origin[:3, 3])), FOOT_RADIUS)
        end = next_origin[:3, 3] * (1 - FOOT_RADIUS / length)
        SubElement(link, "geom", _capsule(np.zeros(3), end, LEG_RADIUS), mass=str(joint.mass))
    SubElement(links[-1], "geom", _sphere(end, FOOT_RADIUS), name=f"{leg.name}/foot", mass="0")


def _add_arm_geoms(base: Element, links: list[Element], arm: Limb, contact_bit: int) -> None:
    """Give an arm a column to stand on, links of their true thickness, and its tool.

    `contact_bit` is the arm's own bit in the contact masks.
    """
    chain, shape = Chain(arm), ToolShape(arm)
    other_bits = (2 << ARM_CONTACT_BITS) - 1 - contact_bit
    solid = {"contype": str(contact_bit), "conaffinity": str(other_bits), **_STIFF_CONTACT}

    mount = SubElement(base, "body", _pose(chain.global_from_base), name=f"{arm.name}/mount")
    column = _capsule(np.zeros(3), chain.origins[0][:3, 3], shape.link_radius)
    SubElement(mount, "geom", column | solid, mass="0")

    wrist = tf.transform_points(chain.last_from_tip, shape.wrist)
    starts = [np.zeros(3)] * len(links)
    ends = [*(origin[:3, 3] for origin in chain.origins[1:]), wrist]
    if shape.hides_last_joint and len(links) > 1:
        # The last joint lies inside the tool, so the link before it ends at the wrist too.
        starts[-1], ends[-2] = wrist, tf.transform_points(chain.origins[-1], wrist)
    for link, joint, start, end in zip(links, arm.joints, starts, ends, strict=True):
        SubElement(
            link, "geom", _capsule(start, end, shape.link_radius) | solid, mass=str(joint.mass)
        )

    tip = SubElement(links[-1], "body", _pose(chain.last_from_tip), name=f"{arm.name}/tip")
    if shape.opening:
        for side in (-1, 1):
            name = f"{arm.name}/finger{side}"
            finger = _capsule(*shape.finger_ends(side), shape.finger_radius) | solid
            SubElement(SubElement(tip, "body", name=name), "geom", finger, name=name, mass="0")
    elif arm.tool:
        # The bellows of a suction cup give way, so this geom has no contacts. `SimulatedTool` only
        # measures its distance to the objects.
        cup = _sphere(-shape.approach * BELLOWS_TRAVEL, BELLOWS_TRAVEL)
        SubElement(tip, "geom", cup, name=f"{arm.name}/cup", contype="0", mass="0")


def _add_terrain(world: Element, terrain: Terrain) -> None:
    """Add the terrain's boxes, with the floor's friction and softness.

    They are one body, for which MuJoCo builds a tree of bounding boxes. So it tests a leg only
    against the few boxes near it.
    """
    body = SubElement(world, "body", name="terrain")
    for box in terrain.boxes:
        SubElement(body, "geom", _box(box.size) | _pose(box.world_from_box), conaffinity="1")


def _add_scene(world: Element, scene: Scene, world_from_scene: Array) -> None:
    """Add the fixed things as one body, and each loose object as a free body."""
    frame = SubElement(world, "frame", _pose(world_from_scene))
    fixtures = SubElement(frame, "body", name="fixtures")
    if scene.floor is not None:
        plane = {"type": "plane", "size": "0 0 1", "pos": f"0 0 {scene.floor}"}
        SubElement(fixtures, "geom", plane | _SCENE_CONTACT)
    for item in scene.fixtures():
        SubElement(fixtures, "geom", _shape_of(item) | _pose_of(item))
    for item in scene.objects:
        body = SubElement(frame, "body", _pose_of(item), name=f"object {item.name}")
        SubElement(body, "freejoint")
        SubElement(body, "geom", _shape_of(item), name=f"object {item.name}", mass=str(item.mass))


def _shape_of(item: SceneObject) -> Attributes:
    """Give the attributes of the geom for a box or a ball of the scene."""
    if not item.ball:
        return _SCENE_CONTACT | _box(item.size)
    radius = item.size[0] / 2
    # The three coefficients of friction are for sliding, spinning and rolling. MuJoCo applies the
    # last only to a contact with six dimensions (`condim`).
    friction = _numbers([1, 0.005, ROLLING_RESISTANCE * radius])
    return _SCENE_CONTACT | {"size": str(radius), "condim": "6", "friction": friction}


def _pose_of(item: SceneObject) -> Attributes:
    return _pose(tf.from_xyz_rpy(item.centre, (0, 0, item.yaw)))


def _pose(transform: Array) -> Attributes:
    """Give a transform as MJCF's attributes: a position, and the directions of the x and y axes."""
    x_axis, y_axis, _, origin = transform[:3].T
    return {"pos": _numbers(origin), "xyaxes": _numbers([*x_axis, *y_axis])}


def _box(size: Iterable[float]) -> Attributes:
    """Give the attributes of a box with these edge lengths. MJCF takes half of each."""
    return {"type": "box", "size": _numbers(length / 2 for length in size)}


def _sphere(centre: Array, radius: float) -> Attributes:
    return {"pos": _numbers(centre), "size": str(radius)}


def _capsule(start: Array, end: Array, radius: float) -> Attributes:
    if np.linalg.norm(end - start) < 1e-6:  # MuJoCo refuses a capsule of no length.
        return _sphere(start, radius)
    return {"type": "capsule", "fromto": _numbers([*start, *end]), "size": str(radius)}


def _numbers(numbers: Iterable[float]) -> str:
    return " ".join(f"{number:.12g}" for number in numbers)
