"""Drawing any robot from its model. A walker stays in the middle, and the floor moves under it."""

import math
from collections import deque
from itertools import pairwise

import numpy as np
import viser

from limbcast.apps.recording.records import TARGETS, Record, Snapshot
from limbcast.apps.viewer import shapes
from limbcast.apps.viewer.cell import Furniture
from limbcast.apps.viewer.odometry import Odometry
from limbcast.apps.viewer.shapes import (
    ABSENT,
    ALARM,
    BODY,
    JOINT,
    LINK,
    SHADOW,
    SUPPORT,
    TARGET,
    Batch,
)
from limbcast_shared import transforms as tf
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.transforms import Array

TRAIL_SECONDS = 4.0
_TRAIL_POINTS = 120
_TOUCHING = 0.004  # Without targets to say so, a foot this near the floor is on it.
_FINGER = 2.5  # Its length, in link radii.
_WHITE = np.array([255, 255, 255])


class Scene:
    def __init__(self, server: viser.ViserServer, model: RobotModel) -> None:
        self._model, self._scene = model, server.scene
        self._chains = {limb.name: Chain(limb) for limb in model.limbs}
        self.reach = max(chain.max_reach for chain in self._chains.values())
        self._thickness = self.reach / (34 if model.body else 38)
        self._cell = 10.0 ** round(math.log10(self.reach / 3))
        self.reset()

        scene = server.scene
        self._floor = scene.add_frame("/floor", show_axes=False)
        self._grid = scene.add_grid(
            "/floor/grid",
            width=20 * self.reach,
            height=20 * self.reach,
            cell_size=self._cell,
            section_size=5 * self._cell,
            cell_color=(196, 203, 213),
            section_color=(160, 170, 185),
            fade_distance=10 * self.reach,
            shadow_opacity=0,
        )
        # Plain lights and painted shadows, which a computer without a graphics card can draw.
        scene.configure_environment_map(None)
        scene.configure_default_lights(False, cast_shadow=False)
        scene.add_light_ambient("/ambient", intensity=1.7)
        scene.add_light_directional("/sun", intensity=2.4, position=(1.5, -0.6, 2.5))
        self._shadows = scene.add_line_segments(
            "/floor/shadows",
            np.zeros((1, 2, 3)),
            SHADOW,
            thickness=1.4 * self._thickness,
        )
        self._rods = Batch(scene, "/floor/rods", shapes.ROD)
        self._balls = Batch(scene, "/floor/balls", shapes.BALL)
        self._trail_lines = shapes.lines(scene, "/floor/trails", TARGET, 2.5)
        # viser's page cannot go from one colour to many once it has drawn the lines.
        self._trail_lines.colors = np.zeros((1, 2, 3), np.uint8)
        self._furniture = Furniture(scene, model, self.reach)
        if model.body:
            self._add_chassis(np.array(model.body.size))
        self._aim_camera(server)

    def reset(self) -> None:
        """Forget the past."""
        self.snapshot, self._odometry = Snapshot(), Odometry()
        self._trails: deque[tuple[float, Array]] = deque(maxlen=_TRAIL_POINTS)

    def add(self, record: Record) -> None:
        self.snapshot.add(record)
        if record.topic == TARGETS and self._model.body:
            self._odometry.add(record)

    def frames(self, limb: Limb) -> Array:
        """The measured global frames of the base, each joint and the tip."""
        chain = self._chains[limb.name]
        joints = self.snapshot.telemetry.get(limb.name, {}).get("joints", limb.rest_joints)
        return chain.global_from_base @ np.array([np.eye(4), *chain.link_poses(joints)])

    def draw(self) -> None:
        frames = [self.frames(limb) for limb in self._model.limbs]
        floor_from_body = np.eye(4)
        if body := self._model.body:
            lowest = np.concatenate([shapes.corners(body.size), [f[-1, :3, 3] for f in frames]])
            floor_from_body = self._odometry.floor_from_body(lowest)
            frames = [floor_from_body @ limb_frames for limb_frames in frames]
            self._draw_body(floor_from_body, frames, body.mass)
        targets = self.snapshot.targets
        for limb, limb_frames in zip(self._model.limbs, frames, strict=True):
            self._draw_limb(limb, limb_frames)
            aim = targets.get(limb.name)
            point = (
                tf.transform_points(floor_from_body, aim["xyz"]) if aim else limb_frames[-1, :3, 3]
            )
            size = 1e-3 if aim is None else 1.0 if body else 0.55  # Of a foot, or between fingers.
            self._balls.ball(point, size * self._thickness, TARGET)
        outlines = [_segments(limb_frames[:, None, :3, 3] * (1, 1, 0)) for limb_frames in frames]
        self._shadows.points = np.concatenate(outlines, dtype=np.float32)
        self._draw_trails(np.array([limb_frames[-1, :3, 3] for limb_frames in frames]))
        task = self.snapshot.status.get("task", {})
        self._furniture.draw(task)
        floor = task.get("floor", 0)
        self._grid.position = (*self._grid.position[:2], floor)
        self._shadows.position = (0, 0, floor - self._thickness)
        self._rods.flush()
        self._balls.flush()

    def _draw_limb(self, limb: Limb, frames: Array) -> None:
        report = self.snapshot.telemetry.get(limb.name, {})
        link, joint = LINK, JOINT
        if report.get("fault") or report.get("zone") or self.snapshot.link(limb.name) == "lost":
            link = ALARM
        elif "joints" not in report:
            link = joint = ABSENT
        points, radius = frames[:, :3, 3].copy(), self._thickness
        if limb.tool and limb.tool.kind == "fingers":  # The tip lies between them, past the palm.
            at_tip = np.linalg.norm(points - points[-1], axis=1) < radius
            points[at_tip] -= (_FINGER + 1) * radius * (frames[-1, :3, :3] @ limb.approach)
        if limb.stance is None:  # An arm stands on a post.
            self._rods.rod(points[0] * (1, 1, 0), points[0], 2.2 * radius, BODY)
        self._rods.rod(points[0], points[1], 1.5 * radius, link)
        for index, (frame, part) in enumerate(zip(frames[1:], limb.joints, strict=False)):
            radius = self._thickness * (1.25 - 0.55 * index / len(limb.joints))
            start, end, axis = points[index + 1], points[index + 2], frame[:3, :3] @ part.axis
            self._rods.rod(
                start - 1.5 * radius * axis, start + 1.5 * radius * axis, 1.45 * radius, joint
            )
            # A link leaves along its joint's axis, and then turns towards the next.
            bend = start + axis * (axis @ (end - start))
            for a, b in pairwise([start, bend, end]):
                self._rods.rod(a, b, radius, link)
                self._balls.ball(b, radius if b is bend else 0.8 * radius, link)
        if limb.tool:
            self._draw_tool(limb, frames[-1], report.get("tool", {}), self._thickness)

    def _draw_tool(self, limb: Limb, tip: Array, tool: dict[str, float], radius: float) -> None:
        assert limb.tool is not None
        point, along = tip[:3, 3], tip[:3, :3] @ limb.approach
        colour = SUPPORT if tool.get("holding") else BODY
        if limb.tool.kind == "suction":
            self._rods.rod(point - 0.9 * radius * along, point, 1.4 * radius, colour)
            return
        across = tip[:3, int(np.argmin(np.abs(limb.approach)))]
        gap, root = radius * (2.8 - 1.6 * tool.get("grip", 0)), point - _FINGER * radius * along
        self._rods.rod(
            root - 3.2 * radius * across, root + 3.2 * radius * across, 0.5 * radius, JOINT
        )
        for side in (-gap * across, gap * across):
            self._rods.rod(root + side, point + radius * along + side, 0.3 * radius, colour)

    def _draw_body(self, floor_from_body: Array, frames: list[Array], mass: float) -> None:
        centre = floor_from_body[:3, 3]
        shapes.place(self._chassis, floor_from_body)
        place = self._odometry.place
        self._floor.position = (-place.real, -place.imag, 0)
        section = 5 * self._cell
        x, y = (round(value / section) * section for value in (place.real, place.imag))
        self._grid.position = (x, y, 0)

        # Each link's mass is taken to lie half-way along it.
        masses = [mass, *(joint.mass for limb in self._model.limbs for joint in limb.joints)]
        middles = np.concatenate([[centre], *((f[1:-1, :3, 3] + f[2:, :3, 3]) / 2 for f in frames)])
        weight = np.average(middles, axis=0, weights=masses)
        below = weight * (1, 1, 0)
        self._rods.rod(below, weight, 0.12 * self._thickness, ALARM)
        self._balls.ball(below, 0.9 * self._thickness, ALARM)

        feet = np.array([limb_frames[-1, :3, 3] for limb_frames in frames])
        down = feet[:, 2] < _TOUCHING
        if any(target["space"] == "point" for target in self.snapshot.targets.values()):
            down = np.isin(self._model.limb_names, self._odometry.planted)
        outline = shapes.hull(feet[down] * (1, 1, 0) + (0, 0, self._thickness / 10))
        self._support.visible = self._support_edge.visible = len(outline) >= 3
        if len(outline) >= 3:
            corners = np.minimum(np.arange(len(feet)), len(outline) - 1)
            self._support.vertices = outline[corners].astype(np.float32)
            sides = np.stack([outline, np.roll(outline, 1, axis=0)], axis=1)
            self._support_edge.points = sides.astype(np.float32)

    def _draw_trails(self, tips: Array) -> None:
        now = self.snapshot.time
        if not self._trails or np.abs(tips - self._trails[-1][1]).max() > self.reach / 1000:
            self._trails.append((now, tips))
        while len(self._trails) > 1 and self._trails[0][0] < now - TRAIL_SECONDS:
            self._trails.popleft()
        self._trail_lines.visible = len(self._trails) > 1
        if len(self._trails) > 1:
            ages = (now - np.array([time for time, _ in self._trails])) / TRAIL_SECONDS
            points = np.array([points for _, points in self._trails])
            colours = TARGET + ages[:, None, None] ** 2 * (_WHITE - TARGET) + 0 * points
            self._trail_lines.points = _segments(points).astype(np.float32)
            self._trail_lines.colors = shapes.linear(_segments(colours))

    def _add_chassis(self, size: Array) -> None:
        scene, count = self._scene, len(self._model.limbs)
        self._chassis = scene.add_frame("/floor/chassis", show_axes=False)
        scene.add_box("/floor/chassis/box", BODY, size, opacity=0.6)  # The far legs show through.
        shapes.lines(scene, "/floor/chassis/edges", BODY, 1.5, shapes.edges(size))
        arrow = np.array([(0.42, 0, 0.51), (0.2, 0.16, 0.51), (0.2, -0.16, 0.51)]) * size
        scene.add_mesh_simple(
            "/floor/chassis/arrow", arrow, np.array([(0, 1, 2)]), color=(255,) * 3
        )
        self._support = scene.add_mesh_simple(
            "/floor/support",
            np.zeros((count, 3)),
            np.array([(0, i, i + 1) for i in range(1, count - 1)]),
            color=SUPPORT,
            opacity=0.22,
            flat_shading=True,
            cast_shadow=False,
            receive_shadow=False,
        )
        self._support_edge = shapes.lines(scene, "/floor/support edge", SUPPORT, 2)

    def _aim_camera(self, server: viser.ViserServer) -> None:
        points = np.concatenate([self.frames(limb)[:, :3, 3] for limb in self._model.limbs])
        if self._model.body:
            middle, size = np.array([0, 0, self.reach / 8]), 1.3 * np.abs(points).max()
        else:
            points = np.concatenate([points, points * (1, 1, 0)])
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            size = max(0.85 * float(np.linalg.norm(np.ptp(points, axis=0))), 0.7 * self.reach)
        middle = middle + size * np.array([0.14, 0.2, 0])  # The panel covers the right edge.
        camera = server.initial_camera
        camera.look_at, camera.position = middle, middle + size * np.array([2.1, -1.45, 1.05])
        camera.fov, camera.near = math.radians(36), self.reach / 50


def _segments(rows: Array) -> Array:
    """(times, limbs, 3) as the pairs of each limb's neighbours in time."""
    return np.stack([rows[:-1], rows[1:]], axis=2).reshape(-1, 2, 3)
