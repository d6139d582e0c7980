"""Decides from the limbs' reports when the whole robot must stop. Idle limbs count too.

A limb is *well* if its slave is alive, and reports joint positions and no fault. The robot must
stop if:

- a limb that is moving, or was well before, stops being well while the robot is busy;
- a limb that was well reports a fault, even while the robot rests;
- a moving limb has stopped by itself, because its frame messages did not arrive;
- a limb is measured entering a forbidden zone;
- a sensor fails while the robot is busy. After `resume`, the robot goes on without that sensor.
"""

import math
from collections.abc import Collection, Mapping

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_shared.errors import Fault
from limbcast_shared.protocol.messages import LINK_TIMEOUT

_MAX_CHECK_INTERVAL = 0.05  # Seconds. The master looks at its limbs at least this often.


class LimbMonitor:
    """Watches every limb of the robot, whichever planner owns it.

    A limb that has not turned up yet is no fault, because processes may start in any order. From
    its first healthy report on, it is expected to stay well. Times are on the master's clock (s).
    """

    def __init__(self, limbs: list[str], registry: LimbRegistry) -> None:
        self._limbs, self._registry = limbs, registry
        self._seen_well: set[str] = set()
        self._in_forbidden_zone: set[str] = set()
        self._failed_sensors: dict[str, str] = {}  # Each one's fault, by its name.
        self._excused_sensors: set[str] = set()  # The failed ones that `resume` has accepted.
        self._busy_until = -math.inf  # Until this time, a slave that goes silent is a fault.

    def reset(self) -> None:
        """Expect nothing of a limb until it is seen well again. Call this after a `resume`."""
        self._seen_well.clear()
        self._excused_sensors = set(self._failed_sensors)
        self._busy_until = -math.inf

    def fault(
        self, now: float, epochs: Mapping[str, int], unmonitored: Collection[str], *, busy: bool
    ) -> Fault | None:
        """Give the fault that must be latched now, if there is one.

        Args:
            now: The master's time.
            epochs: The present epoch of each limb that a planner has targets for.
            unmonitored: The limbs whose faults are ignored, such as a leg that is left out.
            busy: Whether any limb is following frames or carrying out a command.
        """
        # A dead slave is noticed only after `LINK_TIMEOUT`. So the robot counts as busy for that
        # much longer, to catch a slave that died in a motion's last moment.
        if busy:
            self._busy_until = now + LINK_TIMEOUT + _MAX_CHECK_INTERVAL
        self._seen_well.difference_update(unmonitored)
        watched = [limb for limb in self._limbs if limb not in unmonitored]
        faults = [self._limb_fault(limb, now, epochs.get(limb)) for limb in watched]
        faults += [self._zone_fault(limb) for limb in self._limbs]
        sensor_faults = self._new_sensor_faults(now)
        if busy and sensor_faults:
            faults.append(Fault("; ".join(sensor_faults)))
        return next(filter(None, faults), None)

    def require_well(self, now: float, unmonitored: Collection[str]) -> None:
        """Raise a `Fault` if a limb that is expected to be well is not. Then no limb may move."""
        expected = [
            limb for limb in self._limbs if limb not in unmonitored and self._is_expected(limb)
        ]
        self._registry.require_well(expected, now)
        if sensor_faults := self._new_sensor_faults(now):
            raise Fault(f"{'; '.join(sensor_faults)}. Or run `resume` to go on without")

    def _new_sensor_faults(self, now: float) -> list[str]:
        """Give the faults of the sensors that have failed since the last `resume`."""
        self._failed_sensors = self._registry.sensors.faults(now)
        self._excused_sensors.intersection_update(self._failed_sensors)
        failed = self._failed_sensors.items()
        return [fault for sensor, fault in failed if sensor not in self._excused_sensors]

    def _limb_fault(self, limb: str, now: float, epoch: int | None) -> Fault | None:
        """Judge one limb. Its `epoch` is None unless a planner has targets for it."""
        fault, report = self._registry.fault(limb, now), self._registry.report(limb)
        if fault is None:
            self._seen_well.add(limb)
            if epoch is not None and report is not None and report.expired_epoch >= epoch:
                cause = f"{limb} heard no frames and stopped by itself: check the network"
                return Fault(cause, limb=limb)
            return None
        if now <= self._busy_until:
            return fault if epoch is not None or self._is_expected(limb) else None
        # While the whole robot rests, a slave may be restarted. No motion begins until it is back.
        return fault if report is not None and report.fault and limb in self._seen_well else None

    def _zone_fault(self, limb: str) -> Fault | None:
        """Give a fault only when a limb enters a zone, so that it can be moved out on `resume`."""
        report = self._registry.report(limb)
        if report is None or report.zone is None:
            self._in_forbidden_zone.discard(limb)
        elif limb not in self._in_forbidden_zone:
            self._in_forbidden_zone.add(limb)
            return Fault(f"{limb}: {report.zone}", limb=limb)
        return None

    def _is_expected(self, limb: str) -> bool:
        """Tell whether trouble with this limb must keep the others from moving.

        That is so if it has been seen well, or reports a fault other than that it needs homing.
        """
        report = self._registry.report(limb)
        is_faulty = report is not None and report.fault is not None and not report.needs_homing
        return is_faulty or limb in self._seen_well
