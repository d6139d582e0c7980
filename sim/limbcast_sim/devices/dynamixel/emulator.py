"""Emulates the wire that Dynamixel servos share: which servo hears a request, and when it replies.

The wire is half-duplex, so the host and the servos take turns to send. A request goes to one
servo's id or to the broadcast id. A group instruction is a broadcast that reads or writes several
servos at once. `framing.py` finds the requests in the bytes, and `servo.py` carries them out.

A USB adapter holds replies back until its latency timer expires, and that is emulated too.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from limbcast_shared.devices.baud_rate import BITS_PER_BYTE
from limbcast_shared.devices.dynamixel import BROADCAST_ID, MAX_ID, model_of
from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.dynamixel.framing import (
    Instruction,
    InstructionPacket,
    Protocol1Framing,
    Protocol2Framing,
)
from limbcast_sim.devices.dynamixel.group_instructions import (
    FAST_READS,
    GROUP_READS,
    GROUP_WRITES,
    GroupEntry,
    split_group,
)
from limbcast_sim.devices.dynamixel.servo import EmulatedServo
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor

FTDI_LATENCY = 0.016
"""Seconds. The latency timer of an FTDI adapter, such as the U2D2, as it leaves the factory."""
_MAX_FAST_READ = 32_768
"""The most bytes that a fast read may ask for, so that the reply's length fits in 16 bits."""

FLAT_BATTERY = 0.7
"""The share of its normal voltage that the fault `low-battery` leaves."""
_SERVO_FAULTS: dict[str, Callable[[EmulatedServo], None]] = {
    "silent": lambda servo: setattr(servo, "silent", True),
    "overload": EmulatedServo.overload,
    "overheat": EmulatedServo.overheat,
    "brown-out": EmulatedServo.brown_out,
    "reset-id": EmulatedServo.reset_id,
}

_DelayedReply = tuple[float, bytes]
"""The time (s) that a servo waits before it replies, and the reply's bytes."""


class DynamixelEmulator(Emulator):
    """The servos on one line. A servo that is set to another baud rate than `baud` hears nothing.

    To inject faults, set `voltage` or `faults`, or use the methods of `servo(id)`.

    Attributes:
        latency: The USB adapter's latency timer, for which it holds replies back (s).
        collisions: How often the host began to send while a reply was still on the wire. A
            collision is only counted, and damages no packet.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        super().__init__(limbs, motors)
        self.latency = 0.0
        self.collisions = 0
        models = [model_of(servo) for limb in limbs for servo in limb.servos]
        self._voltage = self._normal_voltage = min(model.voltage for model in models)
        self._servos: dict[int, EmulatedServo] = {}
        for limb in limbs:
            for servo, motor in zip(limb.servos, motors[limb.name], strict=True):
                highest = MAX_ID[model_of(servo).protocol]
                if servo.id in self._servos or not 0 <= servo.id <= highest:
                    raise BadInput(
                        f"{limb.name} cannot have servo id {servo.id}: "
                        f"give each servo on a line its own, up to {highest}"
                    )
                self._servos[servo.id] = EmulatedServo(servo, motor, self.baud, self._voltage)
        # Servos of both protocols may share a wire. Each hears only the packets of its own.
        self._servos_by_framing = [
            (framing, servos)
            for protocol, framing in ((1, Protocol1Framing()), (2, Protocol2Framing()))
            if (servos := [s for s in self._servos.values() if s.model.protocol == protocol])
        ]
        # The times (s) at which the host's last byte and the last reply leave the wire, and at
        # which the adapter's latency timer expires.
        self._request_end = self._reply_end = self._timer_expiry = -math.inf

    def servo(self, servo_id: int) -> EmulatedServo:
        """Give the servo that has this id in the robot file, whatever it answers to by now."""
        if servo_id not in self._servos:
            raise unknown("servo id", str(servo_id), map(str, self._servos))
        return self._servos[servo_id]

    @property
    def voltage(self) -> float:
        """The supply (V), as the servos report it. Their strength does not change with it."""
        return self._voltage

    @voltage.setter
    def voltage(self, volts: float) -> None:
        self._voltage = volts
        for servo in self._servos.values():
            servo.set_voltage(volts)

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        """Simulate a fault of one servo, of the adapter or of the supply."""
        if servo_id is not None:
            _SERVO_FAULTS[fault](self.servo(servo_id))
        elif fault == "slow-adapter":
            self.faults.slow_adapter = True
        elif fault == "low-battery":
            self.voltage *= FLAT_BATTERY
        elif fault == "power-cycle":
            for servo in self._servos.values():
                servo.brown_out()
        else:
            super().inject(fault, servo_id, now)

    def clear_faults(self) -> None:
        """Remove the cause of every fault, on the line and in the servos."""
        super().clear_faults()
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
        if max(self._request_end, now) < self._reply_end:
            self.collisions += 1
        self._request_end = max(self._request_end, now) + len(data) * byte_time
        replies = []
        if self.faults.echo:
            self._reply_end = max(self._reply_end, self._request_end)
            replies.append((self._delivery_time(self._reply_end), bytes(data)))
        faults = self.faults
        for framing, servos in self._servos_by_framing:
            for request in framing.feed(data, now):
                if faults.unheard and faults.occurs(faults.unheard):
                    continue
                # The first reply can start once this request's last byte is through, and each
                # further one at the end of the reply before it.
                start = self._request_end - request.bytes_behind * byte_time
                serve = self._serve_broadcast if request.id == BROADCAST_ID else self._serve_one
                for delay, reply in serve(framing, servos, request, now):
                    if reply := faults.damage(reply):
                        delay += faults.reply_delay()
                        start = max(self._reply_end, start + delay) + len(reply) * byte_time
                        self._reply_end = start
                        replies.append((self._delivery_time(start), reply))
        return replies

    def _delivery_time(self, arrival: float) -> float:
        """Give when the host gets a reply that reaches the adapter at the time `arrival`.

        The first reply starts the latency timer, and all that come meanwhile leave with it.
        """
        if arrival > self._timer_expiry:
            slow = FTDI_LATENCY if self.faults.slow_adapter else 0.0
            self._timer_expiry = arrival + max(self.latency, slow)
        return self._timer_expiry

    def _serve_one(
        self,
        framing: Protocol1Framing,
        servos: list[EmulatedServo],
        request: InstructionPacket,
        now: float,
    ) -> list[_DelayedReply]:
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
        if len(replies) > 1:  # Servos that share an id talk at once, which ruins the checksum.
            delay, reply = replies[0]
            return [(delay, reply[:-1] + bytes((reply[-1] ^ 0xFF,)))]
        return replies

    def _serve_broadcast(
        self,
        framing: Protocol1Framing,
        servos: list[EmulatedServo],
        request: InstructionPacket,
        now: float,
    ) -> list[_DelayedReply]:
        """Serve a request to the broadcast id.

        Only group reads and a Protocol 2.0 ping are answered. A factory reset is ignored.
        """
        _, instruction, params, intact, _ = request
        replies = list[_DelayedReply]()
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
        framing: Protocol1Framing,
        servos: list[EmulatedServo],
        entries: list[GroupEntry],
        now: float,
    ) -> list[_DelayedReply]:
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
    ) -> list[_DelayedReply]:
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


def _read_params(entry: GroupEntry, framing: Protocol1Framing) -> bytes:
    """Give the parameters of a plain read of the same registers."""
    return b"".join(n.to_bytes(framing.width, "little") for n in (entry.address, entry.size))
