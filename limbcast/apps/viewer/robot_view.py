"""Draws any robot in 3D, from its model and its records (the entries of a recording).

The drawing is done with viser, the 3D viewer library. Its scene is a tree of nodes with names like
paths, and a node moves with its parent.

Everything is drawn in the floor's coordinate frame, below the node "/floor". Odometry estimates
where a walker's body is in that frame. The node is shifted the opposite way, so the robot stays in
the middle of the picture and the floor moves under it.

Limbs are drawn as cylinders and spheres. The bare numbers in this file are proportions that were
chosen for their looks. Sizes are given as multiples of the robot's reach, or of the radius that a
link is drawn with.
"""

import math
from collections import deque

import numpy as np
import viser

from limbcast.apps.viewer import shapes
from limbcast.apps.viewer.surroundings import GLOBAL_NODE, Surroundings
from limbcast_master.estimation.target_odometry import TargetOdometry
from limbcast_shared import transforms as tf
from limbcast_shared.files.recording.records import (
    TARGETS,
    JsonObject,
    Record,
    Snapshot,
    body_posture,
    foot_points,
)
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Body, Limb, RobotModel, Role
from limbcast_shared.transforms import Array

# A trail is the line that a foot or a tool leaves behind. These limit its age and its length.
_TRAIL_SECONDS = 4.0
_TRAIL_POINTS = 120
# Metres. If the master is sending no foot targets, a foot below this height counts as on the floor.
_CONTACT_HEIGHT = 0.004
_FINGER_LENGTH = 2.5  # In link radii.
_CELLS_PER_SECTION = 5  # The grid's lines are stronger between sections.
_ONTO_FLOOR = np.array([1.0, 1.0, 0.0])  # A point times this is the spot under it.


class RobotView:
    """The 3D part of the page.

    Attributes:
        snapshot: What the records so far say of the robot.
        reach: The length of the longest limb (m).
    """

    def __init__(self, server: viser.ViserServer, robot: RobotModel) -> None:
        self._robot, scene = robot, server.scene
        self._chains = {limb.name: Chain(limb) for limb in robot.limbs}
        self.reach = max(chain.max_reach for chain in self._chains.values())
        self._link_radius = self.reach / 36
        # A cell of the floor's grid is the power of ten (m) that is nearest to a third of the
        # reach.
        self._section_size = _CELLS_PER_SECTION * 10.0 ** round(math.log10(self.reach / 3))
        self.reset()

        self._floor = scene.add_frame("/floor", show_axes=False)
        self._global_node = scene.add_frame(GLOBAL_NODE, show_axes=False)
        self._grid = scene.add_grid(
            "/floor/grid",
            width=20 * self.reach,
            height=20 * self.reach,
            cell_size=self._section_size / _CELLS_PER_SECTION,
            section_size=self._section_size,
            cell_color=(196, 203, 213),
            section_color=(160, 170, 185),
            fade_distance=10 * self.reach,
            shadow_opacity=0,
        )
        # Use plain lights, and grey lines on the floor in place of real shadows, so that a computer
        # without a graphics card can draw the scene.
        scene.configure_environment_map(None)
        scene.configure_default_lights(False, cast_shadow=False)
        scene.add_light_ambient("/ambient", intensity=1.7)
        scene.add_light_directional("/sun", intensity=2.4, position=(1.5, -0.6, 2.5))
        self._shadows = scene.add_line_segments(
            "/floor/shadows", np.zeros((1, 2, 3)), shapes.SHADOW, thickness=1.4 * self._link_radius
        )
        self._cylinders = shapes.MeshBatch(scene, "/floor/cylinders", shapes.CYLINDER)
        self._spheres = shapes.MeshBatch(scene, "/floor/spheres", shapes.SPHERE)
        self._trail_lines = shapes.add_lines(scene, "/floor/trails", shapes.TARGET, 2.5)
        # Give each point a colour of its own from the start. Once viser has drawn lines in a single
        # colour, it cannot switch them to many.
        self._trail_lines.colors = np.zeros((1, 2, 3), np.uint8)
        self._surroundings = Surroundings(scene, robot, self.reach)
        if robot.body:
            self._add_body(scene, np.array(robot.body.size))
        self._aim_camera(server)

    def reset(self) -> None:
        """Forget all records, as before a jump in time."""
        self.snapshot, self._odometry = Snapshot(), TargetOdometry()
        self._trails: deque[tuple[float, Array]] = deque(maxlen=_TRAIL_POINTS)

    def add(self, record: Record) -> None:
        """Take in the next record. It shows at the next `draw`."""
        self.snapshot.add(record)
        if record.topic == TARGETS:
            self._odometry.update(record.time, body_posture(record.data), foot_points(record.data))

    def link_poses(self, limb: Limb) -> Array:
        """Give the measured poses of a limb's base, joints and tip, in the global frame."""
        chain = self._chains[limb.name]
        joints = self.snapshot.telemetry.get(limb.name, {}).get("joints", limb.rest_joints)
        return chain.global_from_base @ np.array([np.eye(4), *chain.link_poses(joints)])

    def draw(self) -> None:
        """Bring the picture up to date with the snapshot."""
        poses = {limb.name: self.link_poses(limb) for limb in self._robot.limbs}
        floor_from_global = np.eye(4)
        if body := self._robot.body:
            feet = [poses[leg.name][-1, :3, 3] for leg in self._robot.legs]
            # The points that may touch the floor. The robot is drawn resting on the lowest.
            supports = np.vstack([shapes.box_corners(body.size), *feet])
            floor_from_global = self._odometry.floor_from_body(supports)
            poses = {name: floor_from_global @ limb_poses for name, limb_poses in poses.items()}
            shapes.set_pose(self._global_node, floor_from_global)
            self._floor.position = -floor_from_global[:3, 3] * _ONTO_FLOOR
            self._draw_centre_of_mass(body, floor_from_global[:3, 3], poses)
            self._draw_support_polygon(tf.transform_points(floor_from_global, feet))
        for limb in self._robot.limbs:
            self._draw_limb(limb, poses[limb.name])
            self._draw_target(limb, floor_from_global, poses[limb.name][-1, :3, 3])
        self._draw_trails(np.array([limb_poses[-1, :3, 3] for limb_poses in poses.values()]))
        task = self.snapshot.status.get("task", {})
        self._surroundings.draw(task)
        # A task gives its floor in the global frame. A robot with a body stands on its own floor.
        self._draw_floor(0 if body else task.get("floor", 0), poses)
        self._cylinders.flush()
        self._spheres.flush()

    def _draw_limb(self, limb: Limb, poses: Array) -> None:
        """Draw a limb from the `poses` of its base, joints and tip, in red if it is in trouble."""
        report = self.snapshot.telemetry.get(limb.name, {})
        link_colour, joint_colour = shapes.LINK, shapes.JOINT
        is_lost = self.snapshot.link_state(limb.name) == "lost"
        if is_lost or report.get("fault") or report.get("zone"):
            link_colour = shapes.ALARM
        elif "joints" not in report:
            link_colour = joint_colour = shapes.ABSENT
        points, radius = poses[:, :3, 3].copy(), self._link_radius
        if limb.tool and limb.tool.kind == "fingers":
            # The tip lies between the fingers, so the last link must end before it, at the palm.
            at_tip = np.linalg.norm(points - points[-1], axis=1) < radius
            points[at_tip] -= (_FINGER_LENGTH + 1) * radius * (poses[-1, :3, :3] @ limb.approach)
        if self._robot.body is None:  # A limb with no body to carry it stands on a post.
            self._cylinders.add_between(
                points[0] * _ONTO_FLOOR, points[0], 2.2 * radius, shapes.BODY
            )
        # The fixed link from the base to the first joint.
        self._cylinders.add_between(points[0], points[1], 1.5 * radius, link_colour)
        for index, joint in enumerate(limb.joints):
            radius = self._link_radius * (1.25 - 0.55 * index / len(limb.joints))  # It tapers.
            start, end = points[index + 1], points[index + 2]
            axis = poses[index + 1, :3, :3] @ joint.axis
            # The joint itself is a short, thick cylinder along its axis.
            self._cylinders.add_between(
                start - 1.5 * radius * axis,
                start + 1.5 * radius * axis,
                1.45 * radius,
                joint_colour,
            )
            # A link leaves along its joint's axis, and then bends towards the next joint.
            bend = start + axis * (axis @ (end - start))
            self._cylinders.add_between(start, bend, radius, link_colour)
            self._cylinders.add_between(bend, end, radius, link_colour)
            self._spheres.add_at(bend, radius, link_colour)
            self._spheres.add_at(end, 0.8 * radius, link_colour)
        if limb.tool:
            self._draw_tool(limb, limb.tool.kind, poses[-1], report.get("tool", {}))

    def _draw_tool(self, limb: Limb, kind: str, tip_pose: Array, report: JsonObject) -> None:
        """Draw a suction cup, or a palm with two fingers. It is green while it holds something."""
        radius, draw = self._link_radius, self._cylinders.add_between
        tip, forward = tip_pose[:3, 3], radius * (tip_pose[:3, :3] @ limb.approach)
        colour = shapes.SUPPORT if report.get("holding") else shapes.BODY
        if kind == "suction":
            draw(tip - 0.9 * forward, tip, 1.4 * radius, colour)
            return
        # The fingers open along the tool's axis that is most nearly square to its approach.
        across = radius * tip_pose[:3, int(np.argmin(np.abs(limb.approach)))]
        palm, half_gap = tip - _FINGER_LENGTH * forward, 2.8 - 1.6 * report.get("grip", 0)
        draw(palm - 3.2 * across, palm + 3.2 * across, 0.5 * radius, shapes.JOINT)
        for side in (-half_gap * across, half_gap * across):
            draw(palm + side, tip + forward + side, 0.3 * radius, colour)

    def _draw_target(self, limb: Limb, floor_from_global: Array, tip: Array) -> None:
        """Mark the point at which the master wants a limb's tip, if it is sending a target."""
        if target := self.snapshot.targets.get(limb.name):
            point = tf.transform_points(floor_from_global, target["xyz"])
            # An arm's marker is smaller, to fit between its fingers.
            size = 1.0 if limb.role is Role.LEG else 0.55
            self._spheres.add_at(point, size * self._link_radius, shapes.TARGET)
        else:
            # Draw an invisibly small sphere, since a `MeshBatch` has to be rebuilt whenever its
            # number of instances changes.
            self._spheres.add_at(tip, self._link_radius / 1000, shapes.TARGET)

    def _draw_floor(self, height: float, poses: dict[str, Array]) -> None:
        """Draw the limbs' shadows at the floor's `height` (m), and keep the grid under the robot.

        The grid is finite, so it has to follow. It jumps by whole sections, so that its lines seem
        to stay where they are.
        """
        position, size = self._odometry.position, self._section_size
        x, y = (round(value / size) * size for value in (position.real, position.imag))
        self._grid.position = (x, y, height)
        shadows = [
            _line_segments(limb_poses[:, None, :3, 3] * _ONTO_FLOOR)
            for limb_poses in poses.values()
        ]
        self._shadows.points = np.concatenate(shadows, dtype=np.float32)
        self._shadows.position = (0, 0, height - self._link_radius)

    def _draw_centre_of_mass(self, body: Body, body_centre: Array, poses: dict[str, Array]) -> None:
        """Draw a plumb line from the robot's centre of mass to the floor.

        Each link's mass is taken to lie half-way along the link.
        """
        masses = [body.mass, *(joint.mass for limb in self._robot.limbs for joint in limb.joints)]
        middles = [
            (limb_poses[1:-1, :3, 3] + limb_poses[2:, :3, 3]) / 2 for limb_poses in poses.values()
        ]
        centre = np.average(np.vstack([body_centre, *middles]), axis=0, weights=masses)
        radius = self._link_radius
        self._cylinders.add_between(centre * _ONTO_FLOOR, centre, 0.12 * radius, shapes.ALARM)
        self._spheres.add_at(centre * _ONTO_FLOOR, 0.9 * radius, shapes.ALARM)

    def _draw_support_polygon(self, feet: Array) -> None:
        """Shade the convex hull of the feet that are on the floor, if there are three or more."""
        is_planted = feet[:, 2] < _CONTACT_HEIGHT
        # While there are foot targets, the odometry knows from them which legs carry the robot.
        if foot_points({"limbs": self.snapshot.targets}):
            is_planted = np.isin(
                [leg.name for leg in self._robot.legs], self._odometry.planted_legs
            )
        self._support.visible = self._support_outline.visible = bool(is_planted.sum() >= 3)
        if self._support.visible:
            just_above_floor = feet[is_planted] * _ONTO_FLOOR + (0, 0, self._link_radius / 10)
            corners = shapes.convex_hull(just_above_floor).astype(np.float32)
            # The mesh has a vertex for each leg, so the last corner is repeated to fill it.
            self._support.vertices = corners.take(range(len(feet)), axis=0, mode="clip")
            self._support_outline.points = np.stack([corners, np.roll(corners, 1, axis=0)], axis=1)

    def _draw_trails(self, tips: Array) -> None:
        """Draw where the feet and tools have been, fading to white with age."""
        now = self.snapshot.time
        if not self._trails or np.abs(tips - self._trails[-1][1]).max() > self.reach / 1000:
            self._trails.append((now, tips))
        while len(self._trails) > 1 and self._trails[0][0] < now - _TRAIL_SECONDS:
            self._trails.popleft()
        self._trail_lines.visible = len(self._trails) > 1
        if self._trail_lines.visible:
            times, points = map(np.array, zip(*self._trails, strict=True))
            fading = ((now - times[:, None, None]) / _TRAIL_SECONDS) ** 2
            colours = shapes.TARGET + fading * np.subtract(shapes.WHITE, shapes.TARGET)
            self._trail_lines.points = _line_segments(points).astype(np.float32)
            self._trail_lines.colors = shapes.to_linear_light(
                _line_segments(np.broadcast_to(colours, points.shape))
            )

    def _add_body(self, scene: viser.SceneApi, size: Array) -> None:
        """Add the chassis, with an arrow that points forward, and the support polygon."""
        name, leg_count = f"{GLOBAL_NODE}/chassis", len(self._robot.legs)
        scene.add_box(name, shapes.BODY, size, opacity=0.6)  # The far legs show through.
        shapes.add_lines(scene, f"{name}/edges", shapes.BODY, 1.5, shapes.box_edges(size))
        arrow = np.array([(0.42, 0, 0.51), (0.2, 0.16, 0.51), (0.2, -0.16, 0.51)]) * size
        scene.add_mesh_simple(f"{name}/arrow", arrow, np.array([(0, 1, 2)]), color=shapes.WHITE)
        self._support = scene.add_mesh_simple(
            "/floor/support",
            np.zeros((leg_count, 3)),
            np.array([(0, index, index + 1) for index in range(1, leg_count - 1)]),
            color=shapes.SUPPORT,
            opacity=0.22,
            flat_shading=True,
            cast_shadow=False,
            receive_shadow=False,
        )
        self._support_outline = shapes.add_lines(scene, "/floor/support outline", shapes.SUPPORT, 2)

    def _aim_camera(self, server: viser.ViserServer) -> None:
        """Set the first view so that it shows the whole robot, from the front right and above."""
        points = np.concatenate([self.link_poses(limb)[:, :3, 3] for limb in self._robot.limbs])
        if self._robot.body:
            middle, size = np.array([0, 0, self.reach / 8]), 1.3 * np.abs(points).max()
        else:
            points = np.concatenate([points, points * _ONTO_FLOOR])
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            size = max(0.85 * float(np.linalg.norm(np.ptp(points, axis=0))), 0.7 * self.reach)
        # Aim to the right of the robot, since the side panel covers the picture's right edge.
        middle = middle + size * np.array([0.14, 0.2, 0])
        camera = server.initial_camera
        camera.look_at, camera.position = middle, middle + size * np.array([2.1, -1.45, 1.05])
        camera.fov, camera.near = math.radians(36), self.reach / 50


def _line_segments(lines: Array) -> Array:
    """Turn lines, shaped (points, lines, 3), into their segments, shaped (segments, 2, 3)."""
    return np.stack([lines[:-1], lines[1:]], axis=2).reshape(-1, 2, 3)
