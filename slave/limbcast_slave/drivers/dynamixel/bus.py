"""A line of Dynamixel servos, on which Protocol 1.0 and 2.0 may be mixed."""

import struct
from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.dynamixel import MAX_ID
from limbcast_slave.drivers.dynamixel.packets import FORMATS
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.packets import StatusPacket


class DynamixelBus(ServoBus):
    """Its protocols 1 and 2 are Dynamixel Protocol 1.0 and 2.0."""

    formats = FORMATS

    def max_id(self, protocol: int) -> int:
        """Give the highest id that a servo can have."""
        return MAX_ID[protocol]

    def _ping_values(self, reply: StatusPacket) -> Mapping[str, int]:
        """Give the model number and the firmware, which a Protocol 2.0 reply holds."""
        values = struct.unpack("<HB", reply.data) if reply.data else ()
        return dict(zip(("model_number", "firmware"), values, strict=False))

    def _catch_up(self, servo_id: int, model: BusServoModel) -> bool:
        """Use a ping in Protocol 2.0, whose models have their ids at different addresses."""
        if model.protocol == 2:
            return self.ping(servo_id, 2) is not None
        return super()._catch_up(servo_id, model)
