"""The wire that the emulated servos share: who hears a request, and when the reply is through."""

import math
from collections.abc import Mapping, Sequence

from limbcast_shared.dynamixel import BITS_PER_BYTE, BROADCAST_ID, servo_model
from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.robot import Limb
from limbcast_sim.dynamixel.faults import LineFaults
from limbcast_sim.dynamixel.packets import Instruction, Request, RequestReader, reply_packet
from limbcast_sim.dynamixel.servo import EmulatedServo
from limbcast_sim.motor import Motor

NORMAL_VOLTAGE = 12.0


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
        self._voltage = NORMAL_VOLTAGE
        self._servos: dict[int, EmulatedServo] = {}
        for limb in limbs:
            for servo, motor in zip(limb.servos, motors[limb.name], strict=True):
                if servo.id in self._servos or not 0 <= servo.id < BROADCAST_ID:
                    raise BadInput(
                        f"{limb.name} cannot have servo id {servo.id}: "
                        f"give each servo on a line its own, below {BROADCAST_ID}"
                    )
                self._servos[servo.id] = EmulatedServo(servo, motor, self.baud, self._voltage)
        self._reader = RequestReader()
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
        self.voltage = NORMAL_VOLTAGE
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
        for request in self._reader.feed(data, now):
            if self.faults.strikes(self.faults.unheard):
                continue
            if request.id == BROADCAST_ID:
                self._broadcast(request)
                continue
            delay, reply = self._ask(request)
            if reply and (reply := self.faults.damage(reply)):
                if self.faults.strikes(self.faults.late):
                    delay += self.faults.delay
                start = self._sent_by - request.to_come * byte_time + delay
                self._replied_by = max(self._replied_by, start) + len(reply) * byte_time
                replies.append((self._replied_by, reply))
        return replies

    def _ask(self, request: Request) -> tuple[float, bytes]:
        delay, replies = 0.0, []
        for servo in self._servos.values():
            if servo["id"] == request.id and servo.hears(self.baud):
                answer = servo.obey(request.instruction, request.params, request.intact)
                if answer is not None:
                    delay = servo.return_delay
                    replies.append(reply_packet(request.id, *answer))
        if len(replies) > 1:  # Servos with one id talk over each other.
            return delay, replies[0][:-1] + bytes((replies[0][-1] ^ 0xFF,))
        return delay, replies[0] if replies else b""

    def _broadcast(self, request: Request) -> None:
        if not request.intact or request.instruction == Instruction.FACTORY_RESET:
            return
        listeners = [servo for servo in self._servos.values() if servo.hears(self.baud)]
        if request.instruction != Instruction.SYNC_WRITE:
            for servo in listeners:
                servo.obey(request.instruction, request.params, True)
            return
        params = request.params
        if len(params) < 2 or (len(params) - 2) % (step := params[1] + 1):
            return
        rows = {params[at]: params[at + 1 : at + step] for at in range(2, len(params), step)}
        for servo in listeners:
            if (row := rows.get(servo["id"])) is not None:
                servo.obey(Instruction.WRITE, params[:1] + row, True)
