"""The MuJoCo model of a cell: solid arms with their tools, and the scene around them."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.collision.hand import BELLOWS, Hand
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.transforms import Array
from limbcast_sim.world.mjcf import model_tree, placed, spaced
from limbcast_sim.world.servo_world import Motors

_BITS = 30  # For contact masks: an arm touches all but itself. Bit 0 is the scene's.
_FIRM = {"solref": "0.006 1"}
_SOLID = {"contype": "1", "conaffinity": "1", **_FIRM}
_ROLLING = 0.1  # Of a ball's radius: a rolling resistance as of soft fruit. Chosen.


def cell_xml(robot: RobotModel, motors: Motors, scene: Scene) -> str:
    """`motors` are the joints' alone: a tool's motor is no joint here."""
    root = model_tree(robot, motors)
    world = next(root.iter("worldbody"))
    bodies = {body.attrib["name"]: body for body in world.iter("body")}
    drives = {drive.attrib["joint"]: drive for drive in root.iter("position")}
    fixed = SubElement(world, "body", name="fixtures")
    if scene.floor is not None:
        SubElement(fixed, "geom", _SOLID, type="plane", size="0 0 1", pos=f"0 0 {scene.floor}")
    for thing in scene.fixtures():
        SubElement(fixed, "geom", _shape(thing) | _pose(thing))
    for thing in scene.objects:
        body = SubElement(world, "body", _pose(thing), name=f"object:{thing.name}")
        SubElement(body, "freejoint")
        SubElement(body, "geom", _shape(thing), name=f"object:{thing.name}", mass=str(thing.mass))
    contacts, grips = SubElement(root, "contact"), SubElement(root, "equality")
    for index, limb in enumerate(robot.limbs):
        links = [bodies[f"{limb.name}/{joint.name}"] for joint in limb.joints]
        own = 2 << index % _BITS
        solid = {"contype": str(own), "conaffinity": str((2 << _BITS) - 1 - own), **_FIRM}
        _flesh_out(world, limb, links, solid)
        for link, motor in zip(links, motors[limb.name], strict=False):
            if np.isfinite(motor.travel).all():
                # Driving into a joint limit makes it chatter, so the drive ends at the stop too.
                link[0].attrib["range"] = spaced(motor.travel)
                drives[link.attrib["name"]].attrib["ctrlrange"] = spaced(motor.travel)
        # An arm may be mounted on the floor, or on an obstacle.
        SubElement(contacts, "exclude", body1="fixtures", body2=links[0].attrib["name"])
        for thing in scene.objects if limb.tool else ():
            ends = {"body1": f"{limb.name}:tip", "body2": f"object:{thing.name}"}
            SubElement(
                grips, "weld", ends | _FIRM, name=f"{limb.name}:{thing.name}", active="false"
            )
    return tostring(root, encoding="unicode")


def _flesh_out(world: Element, limb: Limb, links: list[Element], solid: dict[str, str]) -> None:
    """Give the links their thickness, and the last one its tool."""
    chain, hand = Chain(limb), Hand(limb)
    ends = [
        *(o[:3, 3] for o in chain.origins[1:]),
        tf.transform_points(chain.last_from_tip, hand.wrist),
    ]
    starts = [np.zeros(3)] * len(links)
    if hand.hides_joint and len(links) > 1:
        starts[-1], ends[-2] = ends[-1], tf.transform_points(chain.origins[-1], ends[-1])
    column = SubElement(world, "body", placed(chain.global_from_base), name=f"{limb.name}:base")
    SubElement(column, "geom", _rod(starts[0], chain.origins[0][:3, 3], hand.link_radius) | solid)
    for link, start, end in zip(links, starts, ends, strict=True):
        geom = next(child for child in link if child.tag == "geom")
        geom.attrib = {"mass": geom.attrib["mass"], **_rod(start, end, hand.link_radius), **solid}
    tip = SubElement(links[-1], "body", placed(chain.last_from_tip), name=f"{limb.name}:tip")
    if hand.opening:
        for side in (-1, 1):
            name = f"{limb.name}:finger{side}"
            shape = _rod(*hand.finger(side), hand.finger_radius) | solid
            SubElement(SubElement(tip, "body", name=name), "geom", shape, name=name, mass="0")
    elif limb.tool:  # The bellows push nothing; they only tell what they touch.
        cup = {"pos": spaced(-hand.approach * BELLOWS), "size": str(BELLOWS), "contype": "0"}
        SubElement(tip, "geom", cup, name=f"{limb.name}:cup", mass="0")


def _rod(start: Array, end: Array, radius: float) -> dict[str, str]:
    if np.linalg.norm(end - start) < 1e-6:
        return {"pos": spaced(start), "size": str(radius)}
    return {"type": "capsule", "fromto": spaced([*start, *end]), "size": str(radius)}


def _shape(thing: SceneObject) -> dict[str, str]:
    if not thing.ball:
        return {"type": "box", "size": spaced(np.divide(thing.size, 2)), **_SOLID}
    radius = thing.size[0] / 2
    friction = spaced([1, 0.005, _ROLLING * radius])
    return {"size": str(radius), "condim": "6", "friction": friction, **_SOLID}


def _pose(thing: SceneObject) -> dict[str, str]:
    return placed(tf.from_xyz_rpy(thing.centre, (0, 0, thing.yaw)))
