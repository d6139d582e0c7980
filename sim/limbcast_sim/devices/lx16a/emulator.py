"""Emulates a line of LX-16A servos.

Both ways, a packet is `55 55 id length command parameters checksum`. There is no instruction for a
group of servos, and of all broadcasts only a read of the id is answered.
"""

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.lx16a.commands import HEADER, Command
from limbcast_shared.devices.lx16a.models import model_of
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.lx16a.servo import EmulatedLx16a
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.emulator import DelayedReply, ServoBusEmulator, collided
from limbcast_sim.devices.servo_bus.framing import Framing, InstructionPacket


class Lx16aFraming(Framing):
    """Its length counts the length byte too. A reply repeats the command, and has no error byte."""

    _header = HEADER
    _counted_before_body = 1


class Lx16aEmulator(ServoBusEmulator[EmulatedLx16a]):
    """The servos on one line."""

    def _model_of(self, servo: Servo) -> BusServoModel:
        return model_of(servo)

    def _make_servo(self, servo: Servo, motor: Motor) -> EmulatedLx16a:
        return EmulatedLx16a(servo, motor, self.baud, self.voltage)

    def _make_framing(self, protocol: int) -> Framing:
        return Lx16aFraming()

    def advance(self, seconds: float) -> None:
        """Carry each servo's timed move on."""
        for servo in self._servos.values():
            servo.advance(seconds)

    def _serve_one(
        self, framing: Framing, servos: list[EmulatedLx16a], request: InstructionPacket, now: float
    ) -> list[DelayedReply]:
        return self._serve(framing, [s for s in servos if s.id == request.id], request, now)

    def _serve_broadcast(
        self, framing: Framing, servos: list[EmulatedLx16a], request: InstructionPacket, now: float
    ) -> list[DelayedReply]:
        replies = self._serve(framing, servos, request, now)
        return replies if request.instruction == Command.READ_ID else []

    def _serve(
        self, framing: Framing, servos: list[EmulatedLx16a], request: InstructionPacket, now: float
    ) -> list[DelayedReply]:
        """Have all these servos carry out a request, and give what is left of their replies."""
        replies = []
        for servo in servos:
            if request.intact and servo.receives(self.baud, now):
                data = servo.execute(request.instruction, request.params)
                if data is not None:
                    reply = framing.reply(servo.id, request.instruction, data)
                    replies.append((servo.return_delay, reply))
        return collided(replies)
