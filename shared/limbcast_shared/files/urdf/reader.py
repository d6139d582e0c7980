"""Reads the XML of a URDF file into a tree of joints, and explains what is wrong with a bad one.

URDF is ROS's format for a robot's links and joints, in metres and radians:

    <robot name="mine">
      <link name="base"/>
      <link name="upper_arm"/>
      <joint name="shoulder" type="revolute">
        <parent link="base"/>
        <child link="upper_arm"/>
        <origin xyz="0 0 0.1" rpy="0 0 0"/>
        <axis xyz="0 1 0"/>
        <limit lower="-1.5" upper="1.5" velocity="2"/>
      </joint>
    </robot>

xacro is the macro language from which many URDF files are generated. It is not expanded here: the
user is told to do that first.
"""

import math
import re
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.files.text_files import read_text
from limbcast_shared.files.urdf.tree import UrdfJoint, UrdfLink
from limbcast_shared.transforms import Array

_MOVING_TYPES = ("revolute", "continuous", "prismatic")
# Floating and planar joints count as fixed, since they only ever tie a robot to its world.
_RIGID_TYPES = ("fixed", "floating", "planar")
_MAX_NUMBER = 1e30  # Larger numbers, such as infinite limits, are cut to this.
_MAX_ORIGIN = 1000.0  # Metres from a joint or a shape to its link. No robot is so large.
_EXPAND_XACRO = "this is xacro: expand it first, with `xacro FILE > robot.urdf`"
_FIND_THE_URDF = "Import the robot's URDF if its maker has one, or see `limbcast init --help`"
# What to say about a file that is no URDF, by its root element.
_OTHER_FORMATS = {
    "mujoco": f"this is MJCF, MuJoCo's format. {_FIND_THE_URDF}",
    "mujocoinclude": f"this is a part of an MJCF file, MuJoCo's format. {_FIND_THE_URDF}",
    "sdf": f"this is SDF, Gazebo's format. {_FIND_THE_URDF}",
    "COLLADA": "this is a COLLADA mesh. Name the URDF file that refers to it",
    "launch": "this is a ROS launch file. Name the URDF file that it loads",
    "package": "this is a ROS package's manifest. Look in the package's folder `urdf`",
    "html": "this is a web page. Download the raw file instead",
}


class UrdfFile:
    """A URDF file that has been read.

    Attributes:
        name: The robot's name.
        root: The root of the tree of joints.
    """

    def __init__(self, path: Path, upright_from_root: Array) -> None:
        """Read a file.

        Args:
            path: The file.
            upright_from_root: A rotation that is applied to the whole robot, so that x is forward
                and z is up.

        Raises:
            BadInput: The file is no valid URDF.
        """
        self._path = path
        robot = self._parse_xml(read_text(path))
        self.name = robot.get("name") or path.stem
        link_elements = {link.get("name", ""): link for link in robot.findall("link")}
        root_name, joints_on = self._connect_links(robot, link_elements)

        self.root = UrdfJoint("", None, np.zeros(3), np.array(tf.Z))
        self._links: dict[str, UrdfLink] = {}
        # Walk the links breadth first. Each entry has a link's name, its pose, and the moving joint
        # that carries it. The list grows as it is walked.
        queue = [(root_name, upright_from_root, self.root)]
        for name, pose, carrier in queue:
            [mass] = self._numbers(link_elements[name].find("inertial/mass"), "value", "0", name)
            ends = self._shape_ends(link_elements[name], pose)
            link = UrdfLink(name, pose, max(mass, 0), ends, carrier, is_leaf=not joints_on[name])
            self._links[name] = link
            carrier.links.append(link)
            for child, element in joints_on[name].items():
                child_pose = pose @ self._origin(element, element.get("name", child))
                if element.get("type") in _RIGID_TYPES:
                    queue.append((child, child_pose, carrier))
                else:
                    carrier.children.append(self._moving_joint(element, child_pose, carrier))
                    queue.append((child, child_pose, carrier.children[-1]))
        # A child link that the walk has not reached has no path to the root.
        if looped := set().union(*joints_on.values()) - self._links.keys():
            raise self.error(f"link {min(looped)!r} hangs on a loop, and limbs cannot have loops")

    def link(self, name: str) -> UrdfLink:
        """Give the link that a user has named, or raise `BadInput`."""
        if name not in self._links:
            raise unknown("link", name, self._links)
        return self._links[name]

    def joints_other_than(self, joints: set[UrdfJoint]) -> str:
        """Give the names of the moving joints that are not in `joints`, separated by commas."""
        return ", ".join(joint.name for joint in self.root.subtree()[1:] if joint not in joints)

    def error(self, cause: str) -> BadInput:
        """Make an error that names this file."""
        return BadInput(f"{self._path}: {cause}")

    def _parse_xml(self, text: str) -> Element:
        """Give the `<robot>` element, with the namespaces taken off all tags."""
        try:
            robot = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            raise self.error(_describe_xml_error(text, error)) from None
        except ValueError as error:
            raise self.error(f"this is no XML ({error})") from None
        # Refuse a xacro macro directly in <robot> or <joint>, where it could add links and joints
        # or place a joint. Deeper macros and mere definitions of a property do no harm.
        structure = {*robot, *(child for joint in robot.findall("{*}joint") for child in joint)}
        for element in robot.iter():
            namespace, _, element.tag = element.tag.rpartition("}")
            if "xacro" in namespace and element in structure and element.tag != "property":
                raise self.error(_EXPAND_XACRO)
        if robot.tag != "robot":
            advice = f": {_OTHER_FORMATS[robot.tag]}" if robot.tag in _OTHER_FORMATS else ""
            raise self.error(f"a URDF file begins with <robot>, not <{robot.tag}>{advice}")
        return robot

    def _connect_links(
        self, robot: Element, links: dict[str, Element]
    ) -> tuple[str, dict[str, dict[str, Element]]]:
        """Check that the joints form one tree.

        Returns:
            The root link's name, and `joints_on[parent][child]`, which is the `<joint>` between
            the links of those names.
        """
        joints_on: dict[str, dict[str, Element]] = defaultdict(dict)
        children: set[str] = set()
        for joint in robot.findall("joint"):
            parent, child = (self._link_name(joint, role, links) for role in ("parent", "child"))
            if child in children:
                raise self.error(f"link {child!r} has two parents, and limbs cannot have loops")
            children.add(child)
            joints_on[parent][child] = joint
        if not children:
            if any(robot.find(tag) is not None for tag in ("group", "disable_collisions")):
                raise self.error("this is MoveIt's SRDF: name the URDF that it goes with")
            raise self.error("it has no joints")
        roots = [name for name in links if name not in children and joints_on[name]]
        if len(roots) != 1:
            found = f"these links have no parent: {', '.join(roots[:10])}" if roots else "they loop"
            raise self.error(f"its joints must form one tree, but {found}")
        return roots[0], joints_on

    def _link_name(self, joint: Element, role: str, links: dict[str, Element]) -> str:
        """Give the name of a joint's link, where `role` is "parent" or "child"."""
        element = joint.find(role)
        name = "" if element is None else element.get("link", "")
        # Simulators predefine the link "world", so a file may use it without declaring it.
        if name == "world" and role == "parent":
            links.setdefault(name, Element("link"))
        if name not in links:
            raise self.error(f"the {role} of joint {joint.get('name')!r} is no link: {name!r}")
        return name

    def _moving_joint(self, joint: Element, pose: Array, parent: UrdfJoint) -> UrdfJoint:
        name, kind, mimic = joint.get("name", ""), joint.get("type"), joint.find("mimic")
        if kind not in _MOVING_TYPES:
            raise self.error(f"joint {name!r} has the unknown type {kind!r}")
        axis = pose[:3, :3] @ self._numbers(joint.find("axis"), "xyz", "1 0 0", name)
        if not (length := np.linalg.norm(axis)):
            raise self.error(f"the axis of joint {name!r} has no direction")
        lower, upper, speed = (
            self._numbers(joint.find("limit"), key, "0", name)[0]
            for key in ("lower", "upper", "velocity")
        )
        # Exporters write 0 to 0 where nobody has entered limits.
        has_limits = kind != "continuous" and lower != upper
        return UrdfJoint(
            name,
            parent,
            point=pose[:3, 3],
            axis=axis / length,
            is_prismatic=kind == "prismatic",
            limits=(min(lower, upper), max(lower, upper)) if has_limits else None,
            speed=speed if speed > 0 else None,
            mimics=None if mimic is None else mimic.get("joint") or "an unnamed joint",
        )

    def _origin(self, element: Element, owner: str) -> Array:
        """Give an element's `<origin>` as a 4 × 4 transform. `owner` names it in errors."""
        origin = element.find("origin")
        xyz, rpy = (self._numbers(origin, key, "0 0 0", owner) for key in ("xyz", "rpy"))
        if math.hypot(*xyz) > _MAX_ORIGIN:
            raise self.error(f"{owner!r} has an origin over 1 km away: a URDF is in metres")
        return tf.from_xyz_rpy(xyz, rpy)

    def _shape_ends(self, link: Element, pose: Array) -> list[Array]:
        """Give the points on a link's shapes at which a foot could be, in the root link's frame.

        Collision shapes are preferred. The visual ones are used if there are none but meshes.
        """
        name = link.get("name", "")
        for tag in ("collision", "visual"):
            if ends := [
                tf.transform_points(pose @ self._origin(shape, name), end)
                for shape in link.findall(tag)
                for geometry in shape.findall("geometry/*")
                for end in self._face_centres(geometry, name)
            ]:
                return ends
        return []

    def _face_centres(self, shape: Element, owner: str) -> list[Array]:
        """Give the centres of a shape's flat faces, in the shape's own frame. A mesh gives none.

        A sphere gives its centre: a round foot rolls, so no point of its surface stays put.
        """
        if shape.tag == "box":
            halves = np.diag(self._numbers(shape, "size", "0 0 0", owner)) / 2
            return [*halves, *-halves]
        if shape.tag in ("cylinder", "capsule"):
            half = np.multiply(tf.Z, self._numbers(shape, "length", "0", owner)[0] / 2)
            return [half, -half]
        return [np.zeros(3)] if shape.tag == "sphere" else []

    def _numbers(self, element: Element | None, key: str, default: str, owner: str) -> list[float]:
        """Read the attribute `key`, which must hold as many numbers as `default` does.

        `default` is used if the element or the attribute is missing. `owner` is the name of the
        link or joint, for errors.
        """
        text = (element is not None and element.get(key, "").strip()) or default
        try:
            values = [float(word) for word in text.split()]
        except ValueError:
            values = []
        count = len(default.split())
        if len(values) != count or any(map(math.isnan, values)):
            hint = ": expand the xacro first" if "$" in text else ""
            hint = hint or (": decimals take a point, not a comma" if "," in text else "")
            raise self.error(f"{key} of {owner!r} must be {count} number(s), not {text!r}{hint}")
        return [min(max(value, -_MAX_NUMBER), _MAX_NUMBER) for value in values]


def _describe_xml_error(text: str, error: ElementTree.ParseError) -> str:
    """Describe an error in `text.lstrip()`, with its line in the whole `text`."""
    line = error.position[0] + text.removesuffix(text.lstrip()).count("\n")
    cause = expat.ErrorString(error.code)
    if cause == expat.errors.XML_ERROR_UNBOUND_PREFIX and "xacro:" in text.split("\n")[line - 1]:
        return _EXPAND_XACRO
    if re.match(r"\s*<!doctype html", text, re.IGNORECASE):
        return _OTHER_FORMATS["html"]
    if not text.strip():
        return "it is empty, and so is no XML. If xacro wrote it, look at xacro's own error"
    if not text.lstrip().startswith("<"):
        return "this is no XML, so it is no URDF file"
    return f"its XML has an error in line {line}: {cause}"
