"""Emulates a line of Feetech servos: which of them carry out a request, and which reply.

A sync write or a sync read is one broadcast for several servos. In a sync read they answer in turn,
each with a packet of its own. Only the STS series has that instruction.
"""

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.feetech.models import model_of
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.feetech.servo import EmulatedFeetech, Instruction
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.emulator import DelayedReply, ServoBusEmulator, collided
from limbcast_sim.devices.servo_bus.framing import Framing, InstructionPacket, sync_entries


class FeetechEmulator(ServoBusEmulator[EmulatedFeetech]):
    """The STS and SCS servos on one line."""

    flat_battery = 0.45  # These servos still work on the 5 V of an SO-101's smaller supply.

    def _model_of(self, servo: Servo) -> BusServoModel:
        return model_of(servo)

    def _make_servo(self, servo: Servo, motor: Motor) -> EmulatedFeetech:
        return EmulatedFeetech(servo, motor, self.baud, self.voltage)

    def advance(self, seconds: float) -> None:
        """Let time pass for each servo's overload protection."""
        for servo in self._servos.values():
            servo.advance(seconds)

    def _serve_one(
        self,
        framing: Framing,
        servos: list[EmulatedFeetech],
        request: InstructionPacket,
        now: float,
    ) -> list[DelayedReply]:
        replies = []
        for servo in servos:
            if servo.id == request.id and request.intact and servo.receives(self.baud, now):
                data = servo.execute(request.instruction, request.params, now)
                if data is not None:
                    reply = framing.reply(request.id, servo.error_bits, data)
                    replies.append((servo.return_delay, reply))
        return collided(replies)

    def _serve_broadcast(
        self,
        framing: Framing,
        servos: list[EmulatedFeetech],
        request: InstructionPacket,
        now: float,
    ) -> list[DelayedReply]:
        servos = [servo for servo in servos if request.intact and servo.receives(self.baud, now)]
        replies = []
        if request.instruction == Instruction.SYNC_WRITE:
            entries = {entry.servo_id: entry for entry in sync_entries(request.params, 1, True)}
            for servo in servos:
                if (entry := entries.get(servo.id)) is not None:
                    servo.write(entry.address, entry.data)
        elif request.instruction == Instruction.SYNC_READ:
            able = [servo for servo in servos if servo.model.has_sync_read]
            for entry in sync_entries(request.params, 1, False):
                read = request._replace(
                    id=entry.servo_id, instruction=Instruction.READ, params=request.params[:2]
                )
                replies += self._serve_one(framing, able, read, now)
        else:
            for servo in servos:
                servo.execute(request.instruction, request.params, now)
        return replies
