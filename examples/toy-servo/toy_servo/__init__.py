"""Declares the toy servos to limbcast. Every process imports this file, so it is kept light."""

import math

from limbcast.drivers import DeviceFamily, ServoSpec

FAMILY = DeviceFamily(
    driver="toy_servo.driver:ToyDriver",
    emulator="toy_servo.emulator:ToyEmulator",
    scan="toy_servo.bringup:scan",
    check="toy_servo.bringup:check",
    models=[
        ServoSpec(
            name="T-1",
            stall_torque=2.0,
            free_speed=math.radians(300),
            travel=(math.radians(-150), math.radians(150)),
            stiffness=20.0,
        )
    ],
    ids=range(1, 17),
    lag=0.05,
)
