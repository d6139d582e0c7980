"""What the campaign must know of each device family, as its page in the manual states it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hardware:
    """The troubles that a family can have, and what it can promise.

    Attributes:
        impossible_faults: The names of the faults that it cannot have, or cannot ever notice.
        has_slow_lines: Whether its runs may have a slow adapter or a slow baud rate.
        has_odd_servos: Whether its runs may begin with the settings of `odd_servos.py`.
        needs_homing: Whether it must be homed, and so is never found without torque.
        measures_position: Whether it knows where a limp joint is.
        ramps_to_goals: Whether a servo moves its own setpoint to each goal at a steady speed.
        goal_period: The longest time (s) between two goals for one motor on a fast line.
    """

    impossible_faults: frozenset[str] = frozenset()
    has_slow_lines: bool = False
    has_odd_servos: bool = False
    needs_homing: bool = False
    measures_position: bool = True
    ramps_to_goals: bool = False
    goal_period: float = 0.02


_OF_BUS_SERVOS = frozenset(
    {"low-battery", "silent", "overload", "overheat", "brown-out", "reset-id"}
)

DYNAMIXEL = Hardware(has_slow_lines=True, has_odd_servos=True)
# docs/katana.md: an emulated K200 gets about five targets a second.
KATANA = Hardware(_OF_BUS_SERVOS, needs_homing=True, goal_period=0.25)
FEETECH = Hardware()
LX_16A = Hardware(frozenset({"overload"}), ramps_to_goals=True, goal_period=0.04)
# docs/pwm.md: nothing that happens to one servo can be noticed.
PWM = Hardware(_OF_BUS_SERVOS | {"jam", "block"}, measures_position=False)
