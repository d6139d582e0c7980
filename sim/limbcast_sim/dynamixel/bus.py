"""The wire that the emulated servos share: who hears a request, and when the reply is through."""

import math
from collections.abc import Mapping, Sequence

from limbcast_shared.dynamixel import BITS_PER_BYTE, BROADCAST_ID, MAX_ID, servo_model
from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.robot import Limb
from limbcast_sim.dynamixel.faults import LineFaults
from limbcast_sim.dynamixel.packets import Framing1, Framing2, Instruction, Request
from limbcast_sim.dynamixel.servo import EmulatedServo
from limbcast_sim.motor import Motor

_Reply = tuple[float, bytes]
"""A return delay, and the packet that follows it."""


def motors_for(limb: Limb) -> list[Motor]:
    """One limp motor per joint, as strong and as fast as its servo."""
    models = [servo_model(servo.model) for servo in limb.servos]
    return [Motor(model.stall_torque, model.free_speed, model.band) for model in models]


class DynamixelBus:
    """The servos of some limbs, on one line. It has no clock and does no I/O.

    To inject faults, set `voltage` or `faults`, or use the methods of `servo(id)`.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        self.baud = limbs[0].bus.baud
        """The host's rate. A servo that is set to another one hears nothing."""
        self.faults = LineFaults()
        models = [servo_model(servo.model) for limb in limbs for servo in limb.servos]
        self._voltage = self._normal_voltage = min(model.voltage for model in models)
        self._servos: dict[int, EmulatedServo] = {}
        for limb in limbs:
            for servo, motor in zip(limb.servos, motors[limb.name], strict=True):
                highest = MAX_ID[servo_model(servo.model).protocol]
                if servo.id in self._servos or not 0 <= servo.id <= highest:
                    raise BadInput(
                        f"{limb.name} cannot have servo id {servo.id}: "
                        f"give each servo on a line its own, up to {highest}"
                    )
                self._servos[servo.id] = EmulatedServo(servo, motor, self.baud, self._voltage)
        self._speakers = [
            (framing, servos)
            for protocol, framing in ((1, Framing1()), (2, Framing2()))
            if (servos := [s for s in self._servos.values() if s.model.protocol == protocol])
        ]
        self._sent_by = self._replied_by = -math.inf

    def servo(self, servo_id: int) -> EmulatedServo:
        """The servo that has this id in the robot file, whatever it answers to by now."""
        if servo_id not in self._servos:
            raise unknown("servo id", str(servo_id), map(str, self._servos))
        return self._servos[servo_id]

    @property
    def voltage(self) -> float:
        """The supply, as the servos report it. Their strength does not change with it."""
        return self._voltage

    @voltage.setter
    def voltage(self, volts: float) -> None:
        self._voltage = volts
        for servo in self._servos.values():
            servo.supply(volts)

    def clear_faults(self) -> None:
        self.faults = LineFaults()
        self.voltage = self._normal_voltage
        for servo in self._servos.values():
            servo.clear_faults()

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take bytes that the host began to send at `now`.

        Gives what comes back, in order, each with the time at which its last byte arrives.
        """
        if not data:
            return []
        byte_time = BITS_PER_BYTE / self.baud
        self._sent_by = max(self._sent_by, now) + len(data) * byte_time
        replies = []
        if self.faults.echo:
            self._replied_by = max(self._replied_by, self._sent_by)
            replies.append((self._replied_by, bytes(data)))
        faults = self.faults
        for framing, servos in self._speakers:
            for request in framing.feed(data, now):
                if faults.unheard and faults.strikes(faults.unheard):
                    continue
                start = self._sent_by - request.to_come * byte_time
                serve = self._broadcast if request.id == BROADCAST_ID else self._ask
                for delay, reply in serve(framing, servos, request, now):
                    if reply := faults.damage(reply):
                        if faults.late and faults.strikes(faults.late):
                            delay += faults.delay
                        start = max(self._replied_by, start + delay) + len(reply) * byte_time
                        self._replied_by = start
                        replies.append((start, reply))
        return replies

    def _ask(
        self, framing: Framing1, servos: list[EmulatedServo], request: Request, now: float
    ) -> list[_Reply]:
        servo_id, instruction, params, intact, _ = request
        replies = []
        for servo in servos:
            if servo.id == servo_id and servo.hears(self.baud, now):
                answer = servo.obey(instruction, params, intact)
                if answer is not None:
                    replies.append((servo.return_delay, framing.reply(servo_id, *answer)))
        if len(replies) > 1:  # Servos with one id talk over each other.
            delay, reply = replies[0]
            return [(delay, reply[:-1] + bytes((reply[-1] ^ 0xFF,)))]
        return replies

    def _broadcast(
        self, framing: Framing1, servos: list[EmulatedServo], request: Request, now: float
    ) -> list[_Reply]:
        _, instruction, params, intact, _ = request
        width, replies = framing.width, list[_Reply]()
        extent, rest = params[: 2 * width], params[2 * width :]
        if not intact or instruction == Instruction.FACTORY_RESET:
            return replies
        if instruction == Instruction.SYNC_WRITE:
            address = int.from_bytes(extent[:width], "little")
            step = int.from_bytes(extent[width:], "little") + 1
            if len(rest) % step == 0:
                rows = {rest[at]: rest[at + 1 : at + step] for at in range(0, len(rest), step)}
                for servo in servos:
                    if servo.id in rows and servo.hears(self.baud, now):
                        servo.write(address, rows[servo.id])
        elif instruction == Instruction.SYNC_READ and isinstance(framing, Framing2):
            for servo_id in rest:
                read = Request(servo_id, Instruction.READ, extent, True, 0)
                if not (reply := self._ask(framing, servos, read, now)):
                    break  # The others wait for it in vain.
                replies += reply
        elif instruction == Instruction.PING and isinstance(framing, Framing2):
            for servo_id in sorted({servo.id for servo in servos}):
                replies += self._ask(framing, servos, request._replace(id=servo_id), now)
        else:
            for servo in servos:
                if servo.hears(self.baud, now):
                    servo.obey(instruction, params, True)
        return replies
