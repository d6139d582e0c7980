"""The emulator, which stands in for a line of toy servos in simulation."""

from collections.abc import Mapping, Sequence

from limbcast.drivers import Emulator, Limb, Motor
from toy_servo import protocol
from toy_servo.protocol import GOAL, READ, REPLY, REQUEST, TORQUE, Decoder, Packet


class ToyEmulator(Emulator):
    """Turns requests into commands for the simulated motors, and their positions into replies."""

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        super().__init__(limbs, motors)
        self._decoder = Decoder(REQUEST)
        self._servos = {
            servo.id: (servo, motor)
            for limb in limbs
            for servo, motor in zip(limb.servos, motors[limb.name], strict=True)
        }

    def respond(self, data: bytes) -> bytes:
        """Carry out the requests that these bytes complete, and give the replies."""
        replies = b""
        for request in self._decoder.feed(data):
            if request.id not in self._servos:
                continue
            servo, motor = self._servos[request.id]
            has_torque = motor.strength > 0
            if request.code == READ:
                position = protocol.count_of(servo, motor.position)
                replies += protocol.encode(REPLY, Packet(servo.id, has_torque, position))
            elif request.code == GOAL and has_torque:
                motor.goal = protocol.angle_of(servo, request.value)
            elif request.code == TORQUE and bool(request.value) != has_torque:
                motor.goal = motor.position
                motor.strength = 1.0 if request.value else 0.0
        return replies
