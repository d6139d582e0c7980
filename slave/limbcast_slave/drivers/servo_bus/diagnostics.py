"""The words for the faults of a bus servo.

Every text gives the cause and the way out. Most are meant to follow the servo's label, as in
"left_front knee (servo 5) is overheated: let it cool".
"""

from limbcast_shared.devices.bus_servo import BusServoModel

BROWNED_OUT = "restarted, as after a brown-out: check the battery and the power leads, then resume"
SHUT_DOWN = "shut its torque down after an alarm: let it cool and lighten its load, then resume"
WENT_LIMP = "lost its torque: check its power, and that nothing else drives the bus, then resume"
TORQUE_STAYS_OFF = (
    "does not take its goal and torque: check its cable, cycle its power, then resume"
)
TORQUE_STAYS_ON = "does not switch its torque off: cut its power"
NOT_READY = "was not ready when its limb was to get its torque: resume once it answers"
BAD_GOAL = "was given a goal that is no finite number, and holds its last one: resume"
MOVED = "moved while its torque was being switched on: let the limb come to rest, then resume"
JUMPED = (
    "reports a position that it cannot have reached so quickly: check its gears and its sensor, "
    "then resume"
)
ERRATIC = (
    "reports positions that make no sense: turn the joint toward its middle by hand, in case it "
    "is beyond the servo's travel, or else replace the servo"
)
CORRECT_MODEL = "correct `servo` in the robot file"
RUN_CHECK = "end the slave, and run `limbcast check` for the fix"
OVERLOADED = "is overloaded: free the joint, and cycle its power if the alarm stays"
OVERHEATED = "is overheated: let it cool"
ENCODER_FAULT = "has an encoder fault: replace it if the alarm comes back"


def wrong_voltage(model: BusServoModel) -> str:
    """Say that a servo finds its supply too low or too high."""
    low, high = model.supply
    return f"has a voltage outside its limits: supply {low:g} to {high:g} V"
