"""The keys of a robot file that only arms have."""

import math

from limbcast_shared import transforms as tf
from limbcast_shared.devices.katana.settings import motor_settings
from limbcast_shared.files.robot.limb_reader import LimbReader, metres, pose_of
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import MAX_JOINTS, Limb, Servo, StallRule, Tool, Zone


class ArmReader(LimbReader):
    def _completed(self, limb: Limb) -> Limb:
        table = self.table
        if not (size := math.hypot(*table.approach_axis)):
            raise self.error("approach_axis", "an axis needs a direction")
        standstill = StallRule(
            reaction=table.on_standstill,
            max_error=math.radians(table.standstill_deg),
            seconds=table.standstill_s,
        )
        extras = {
            "home": self._home(limb),
            "approach": tuple(part / size for part in table.approach_axis),
            "link_radius": table.link_radius_mm * MM,
            "tool": self._tool(limb),
            "zones": tuple(self._zone(name) for name in self._robot.zones),
            "stall_rule": standstill,
        }
        arm = limb.model_copy(update=extras)
        self._check_motors(arm.with_tool_as_joint())
        return arm

    def _home(self, limb: Limb) -> tuple[float, ...] | None:
        if (given := self.table.home_deg) is None:
            return None
        if len(given) != len(limb.joints):
            raise self.error("home_deg", f"{len(limb.joints)} joints need as many values")
        home = tuple(value * joint.unit for joint, value in zip(limb.joints, given, strict=True))
        if cause := Chain(limb).limit_violation(home):
            raise self.error("home_deg", cause)
        return home

    def _tool(self, limb: Limb) -> Tool | None:
        if (row := self.table.tool) is None:
            return None
        if row.open_deg == row.closed_deg:
            raise self.error("tool", "open_deg and closed_deg must differ")
        if row.id is None and limb.bus.driver == "dynamixel":
            raise self.error("tool", "give the `id` of the tool's servo")
        if len(limb.joints) == MAX_JOINTS:
            raise self.error("tool", f"a limb has {MAX_JOINTS} servos at most, with its tool's")
        id_ = len(limb.joints) + 1 if row.id is None else row.id
        model = row.servo or limb.servos[-1].model
        self._check_model("tool", model)
        return Tool(
            kind=row.kind,
            servo=Servo(id=id_, model=model, settings=self._motor(id_)),
            open_angle=math.radians(row.open_deg),
            closed_angle=math.radians(row.closed_deg),
            speed=math.radians(row.speed_deg_s),
            opening=row.opening_mm * MM,
            holding_load=row.holding_load_percent and row.holding_load_percent / 100,
        )

    def _zone(self, name: str) -> Zone:
        row = self._robot.zones[name]
        if not (any(row.size_mm) or row.radius_mm):
            raise self._file.error(["zones", name], "give size_mm for a box, radius_mm for a ball")
        pose = tf.to_rows(pose_of(row.centre_mm, row.rpy_deg))
        return Zone(name=name, pose=pose, size=metres(row.size_mm), radius=row.radius_mm * MM)

    def _check_motors(self, limb: Limb) -> None:
        if limb.bus.driver != "katana":
            return
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            if not 1 <= servo.id <= 6:
                raise self.error("ids", f"a Katana's motors are 1 to 6, not {servo.id}")
            if not servo.settings:
                raise self.error("motors", f"motor {servo.id} ({joint.name}) needs an entry")
            motor = motor_settings(servo)
            low, high = sorted(motor.stops)
            for limit in (joint.lower, joint.upper):
                turns = (servo.direction * limit + servo.offset) / math.tau
                if not low <= (count := round(turns * motor.counts_per_turn)) <= high:
                    cause = f"{joint.name} has a limit at count {count}, beyond its stops"
                    raise self.error("motors", cause, motor.order)
