"""A URDF file as rigid parts and the joints between them, placed with all joints at zero."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.files.text_files import read_text
from limbcast_shared.transforms import Array

_MOVING = ("revolute", "continuous", "prismatic")
_RIGID = ("fixed", "floating", "planar")
"""The last two only ever tie a robot to its world."""
_LARGEST = 1e30
_FARTHEST = 1000.0  # Metres from a joint or a shape to its link. No robot is so large.
_EXPAND_XACRO = "this is xacro: expand it first, with `xacro FILE > robot.urdf`"
_FIND_THE_URDF = "Import the robot's URDF if its maker has one, or see `limbcast init --help`"
_OTHER_FORMATS = {
    "mujoco": f"this is MJCF, MuJoCo's format. {_FIND_THE_URDF}",
    "mujocoinclude": f"this is a part of an MJCF file, MuJoCo's format. {_FIND_THE_URDF}",
    "sdf": f"this is SDF, Gazebo's format. {_FIND_THE_URDF}",
    "COLLADA": "this is a COLLADA mesh. Name the URDF file that refers to it",
    "launch": "this is a ROS launch file. Name the URDF file that it loads",
    "package": "this is a ROS package's manifest. Look in the package's folder `urdf`",
    "html": "this is a web page. Download the raw file instead",
}
"""What to say, by the root element of a file that is no URDF."""


@dataclass(eq=False)
class Link:
    name: str
    pose: Array
    mass: float
    ends: list[Array]
    """The outermost points of its boxes, cylinders and spheres."""
    part: "Part"
    leaf: bool = True

    @property
    def point(self) -> Array:
        return self.pose[:3, 3]


@dataclass(eq=False)
class Part:
    """Links that fixed joints hold together. The first is the one that `joint` moves."""

    joint: "Axis | None"
    links: list[Link] = field(default_factory=list)
    children: list["Part"] = field(default_factory=list)

    @property
    def mass(self) -> float:
        return sum(link.mass for link in self.links)

    def subtree(self) -> list["Part"]:
        parts = [self]
        for part in parts:
            parts += part.children
        return parts

    def path(self) -> list["Part"]:
        """The moving parts from the root to this one."""
        parts, part = [], self
        while part.joint is not None:
            parts.append(part)
            part = part.joint.parent
        return parts[::-1]


@dataclass(eq=False)
class Axis:
    name: str
    parent: Part
    point: Array
    direction: Array
    prismatic: bool
    limits: tuple[float, float] | None
    speed: float | None
    mimics: str | None
    """The name of the joint that it follows."""

    def distance_to(self, point: Array) -> float:
        """Measure the metres from this joint's axis to a point in the root link's frame."""
        return float(np.linalg.norm(np.cross(point - self.point, self.direction)))


class Urdf:
    """Poses are in the root link's frame, after `turn`."""

    def __init__(self, path: Path, turn: Array) -> None:
        self._path = path
        robot = self._parsed(read_text(path))
        self.name = robot.get("name") or path.stem
        elements = {link.get("name", ""): link for link in robot.findall("link")}
        below: dict[str, list[tuple[Element, str]]] = defaultdict(list)
        children: set[str] = set()
        for joint in robot.findall("joint"):
            parent, child = (self._link_of(joint, role, elements) for role in ("parent", "child"))
            if child in children:
                raise self.error(f"link {child!r} has two parents, and limbs cannot have loops")
            children.add(child)
            below[parent].append((joint, child))
        roots = [name for name in elements if name not in children and below[name]]
        if not children:
            is_srdf = any(robot.find(tag) is not None for tag in ("group", "disable_collisions"))
            raise self.error(
                "this is MoveIt's SRDF: name the URDF that it goes with"
                if is_srdf
                else "it has no joints"
            )
        if len(roots) != 1:
            found = f"these links have no parent: {', '.join(roots[:10])}" if roots else "they loop"
            raise self.error(f"its joints must form one tree, but {found}")

        self.root = Part(None)
        self.links: dict[str, Link] = {}
        waiting = [(roots[0], turn, self.root)]
        for name, pose, part in waiting:
            element = elements[name]
            mass = self._numbers(element.find("inertial/mass"), "value", "0", name)[0]
            link = Link(name, pose, max(mass, 0), self._ends(element, pose), part, not below[name])
            self.links[name] = link
            part.links.append(link)
            for joint, child in below[name]:
                placed = pose @ self._origin(joint, joint.get("name", child))
                axis = self._axis(joint, placed, part)
                if axis is not None:
                    part.children.append(Part(axis))
                waiting.append((child, placed, part if axis is None else part.children[-1]))
        if looped := sorted(children - self.links.keys()):
            raise self.error(f"link {looped[0]!r} hangs on a loop, and limbs cannot have loops")

    def link(self, name: str) -> Link:
        if name not in self.links:
            raise unknown("link", name, self.links)
        return self.links[name]

    def error(self, cause: str) -> BadInput:
        return BadInput(f"{self._path}: {cause}")

    def _parsed(self, text: str) -> Element:
        try:
            robot = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            raise self.error(_xml_mistake(text, error)) from None
        except ValueError as error:
            raise self.error(f"this is no XML ({error})") from None
        # A macro can add links and joints, or give a joint its place. Elsewhere it does no harm.
        structure = {*robot, *(child for joint in robot.findall("{*}joint") for child in joint)}
        for element in robot.iter():
            namespace, _, element.tag = element.tag.rpartition("}")
            if "xacro" in namespace and element in structure and element.tag != "property":
                raise self.error(_EXPAND_XACRO)
        if robot.tag != "robot":
            advice = f": {_OTHER_FORMATS[robot.tag]}" if robot.tag in _OTHER_FORMATS else ""
            raise self.error(f"a URDF file begins with <robot>, not <{robot.tag}>{advice}")
        return robot

    def _link_of(self, joint: Element, role: str, links: dict[str, Element]) -> str:
        element = joint.find(role)
        name = "" if element is None else element.get("link", "")
        if name == "world" and role == "parent":  # Simulators know this one without being told.
            links.setdefault(name, Element("link"))
        if name not in links:
            raise self.error(f"the {role} of joint {joint.get('name')!r} is no link: {name!r}")
        return name

    def _axis(self, joint: Element, pose: Array, parent: Part) -> Axis | None:
        name, kind, limit = joint.get("name", ""), joint.get("type"), joint.find("limit")
        if kind in _RIGID:
            return None
        if kind not in _MOVING:
            raise self.error(f"joint {name!r} has the unknown type {kind!r}")
        direction = pose[:3, :3] @ self._numbers(joint.find("axis"), "xyz", "1 0 0", name)
        if not (size := np.linalg.norm(direction)):
            raise self.error(f"the axis of joint {name!r} has no direction")
        low, high, speed = (
            self._numbers(limit, key, "0", name)[0] for key in ("lower", "upper", "velocity")
        )
        # Exporters write 0 to 0 where nobody entered limits.
        limits = None if kind == "continuous" or low == high else (min(low, high), max(low, high))
        mimic, prismatic = joint.find("mimic"), kind == "prismatic"
        mimics = None if mimic is None else mimic.get("joint") or "an unnamed joint"
        place = pose[:3, 3], direction / size
        return Axis(name, parent, *place, prismatic, limits, speed if speed > 0 else None, mimics)

    def _origin(self, element: Element, owner: str) -> Array:
        xyz, rpy = (
            self._numbers(element.find("origin"), k, "0 0 0", owner) for k in ("xyz", "rpy")
        )
        if math.hypot(*xyz) > _FARTHEST:
            raise self.error(f"{owner!r} has an origin over 1 km away: a URDF is in metres")
        return tf.from_xyz_rpy(xyz, rpy)

    def _ends(self, link: Element, pose: Array) -> list[Array]:
        """From its collision shapes, or where those are meshes, from its visual ones."""
        name = link.get("name", "")
        for tag in ("collision", "visual"):
            ends = [
                tf.transform_points(pose @ self._origin(shape, name), end)
                for shape in link.findall(tag)
                for geometry in shape.findall("geometry/*")
                for end in self._shape_ends(geometry, name)
            ]
            if ends:
                return ends
        return []

    def _shape_ends(self, shape: Element, owner: str) -> Iterator[Array]:
        """The middles of a shape's faces. A ball rolls, so only its centre stays put."""
        if shape.tag == "sphere":
            yield np.zeros(3)
        elif shape.tag in ("cylinder", "capsule"):
            half = np.multiply(tf.Z, self._numbers(shape, "length", "0", owner)[0] / 2)
            yield from (half, -half)
        elif shape.tag == "box":
            halves = np.diag(self._numbers(shape, "size", "0 0 0", owner)) / 2
            yield from (sign * half for sign, half in product((1, -1), halves))

    def _numbers(self, element: Element | None, key: str, default: str, owner: str) -> list[float]:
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
        return [min(max(value, -_LARGEST), _LARGEST) for value in values]


def _xml_mistake(text: str, error: ElementTree.ParseError) -> str:
    """Describe an error in `text.lstrip()`, with its line in the whole `text`."""
    line, _ = error.position
    line += text.removesuffix(text.lstrip()).count("\n")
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
