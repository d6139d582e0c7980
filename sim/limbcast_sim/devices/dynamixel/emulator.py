"""Emulates a line of Dynamixel servos: which of them carry out a request, and which reply.

A request goes to one servo's id or to the broadcast id. A group instruction is a broadcast that
reads or writes several servos at once. `framing.py` finds the requests in the bytes, and `servo.py`
carries them out.
"""

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.dynamixel import model_of
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.framing import Instruction, Protocol2Framing
from limbcast_sim.devices.dynamixel.group_instructions import (
    FAST_READS,
    GROUP_READS,
    GROUP_WRITES,
    split_group,
)
from limbcast_sim.devices.dynamixel.servo import EmulatedServo
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.emulator import DelayedReply, ServoBusEmulator, collided
from limbcast_sim.devices.servo_bus.framing import Framing, GroupEntry, InstructionPacket

_MAX_FAST_READ = 32_768
"""The most bytes that a fast read may ask for, so that the reply's length fits in 16 bits."""


class DynamixelEmulator(ServoBusEmulator[EmulatedServo]):
    """The Dynamixels on one line. Servos of both protocols may share it."""

    def _make_servo(self, servo: Servo, motor: Motor) -> EmulatedServo:
        return EmulatedServo(servo, motor, self.baud, self.voltage)

    def _model_of(self, servo: Servo) -> BusServoModel:
        return model_of(servo)

    def _make_framing(self, protocol: int) -> Framing:
        return Protocol2Framing() if protocol == 2 else Framing()

    def _serve_one(
        self,
        framing: Framing,
        servos: list[EmulatedServo],
        request: InstructionPacket,
        now: float,
    ) -> list[DelayedReply]:
        """Serve a request to one id."""
        servo_id, instruction, params, intact, _ = request
        replies = []
        for servo in servos:
            if servo.id == servo_id and servo.receives(self.baud, now):
                answer = servo.execute(instruction, params, intact)
                if answer is not None:
                    replies.append((servo.return_delay, framing.reply(servo_id, *answer)))
            elif servo.secondary_id == servo_id and intact and servo.receives(self.baud, now):
                servo.execute_as_secondary(instruction, params)
        return collided(replies)

    def _serve_broadcast(
        self,
        framing: Framing,
        servos: list[EmulatedServo],
        request: InstructionPacket,
        now: float,
    ) -> list[DelayedReply]:
        """Serve a request to the broadcast id.

        Only group reads and a Protocol 2.0 ping are answered. A factory reset is ignored.
        """
        _, instruction, params, intact, _ = request
        replies = list[DelayedReply]()
        if not intact or instruction == Instruction.FACTORY_RESET:
            return replies
        if instruction in GROUP_WRITES or instruction in GROUP_READS:
            entries = split_group(instruction, params, framing.width)
            servos = [servo for servo in servos if servo.supports(instruction)]
            if instruction in GROUP_WRITES:
                self._write_group(servos, entries, now)
            elif instruction in FAST_READS and isinstance(framing, Protocol2Framing):
                replies = self._read_group_fast(framing, servos, entries, now)
            else:
                replies = self._read_group(framing, servos, entries, now)
        elif instruction == Instruction.PING and isinstance(framing, Protocol2Framing):
            for servo_id in sorted({servo.id for servo in servos}):
                replies += self._serve_one(framing, servos, request._replace(id=servo_id), now)
        else:
            for servo in servos:
                if servo.receives(self.baud, now):
                    servo.execute(instruction, params, True)
        return replies

    def _write_group(
        self, servos: list[EmulatedServo], entries: list[GroupEntry], now: float
    ) -> None:
        by_id = {entry.servo_id: entry for entry in entries}
        for servo in servos:
            if (entry := by_id.get(servo.id)) is not None:
                if servo.receives(self.baud, now):
                    servo.write(entry.address, entry.data)
            elif (entry := by_id.get(servo.secondary_id)) and servo.receives(self.baud, now):
                servo.write_as_secondary(entry.address, entry.data)

    def _read_group(
        self,
        framing: Framing,
        servos: list[EmulatedServo],
        entries: list[GroupEntry],
        now: float,
    ) -> list[DelayedReply]:
        """Have each servo answer in turn, with a packet of its own."""
        replies = []
        for entry in entries:
            read = InstructionPacket(
                entry.servo_id, Instruction.READ, _read_params(entry, framing), True, 0
            )
            if not (reply := self._serve_one(framing, servos, read, now)):
                break  # Each servo waits for the one before it, so a silent one silences the rest.
            replies += reply
        return replies

    def _read_group_fast(
        self,
        framing: Protocol2Framing,
        servos: list[EmulatedServo],
        entries: list[GroupEntry],
        now: float,
    ) -> list[DelayedReply]:
        """Have each servo add its section to one packet, which a missing servo cuts off."""
        sections, delays = [], []
        for entry in entries:
            asked = [s for s in servos if s.id == entry.servo_id and s.receives(self.baud, now)]
            if len(asked) != 1:
                break
            answer = asked[0].execute(Instruction.READ, _read_params(entry, framing), True)
            if answer is None:
                break
            error, data = answer
            sections.append(bytes((error, entry.servo_id)) + data.ljust(entry.size, b"\0"))
            delays.append(asked[0].return_delay)
        sizes = [entry.size for entry in entries]
        if not sections or sum(sizes) > _MAX_FAST_READ:
            return []
        return [(delays[0], framing.fast_reply(sections, sizes))]


def _read_params(entry: GroupEntry, framing: Framing) -> bytes:
    """Give the parameters of a plain read of the same registers."""
    return b"".join(n.to_bytes(framing.width, "little") for n in (entry.address, entry.size))
