"""The part of `check` that times real reads, and works out which rate the line can carry.

A read takes the time of its bytes on the wire, the servo's return delay (a pause before each
reply), and the adapter's latency. The latency is what is left of a timed read after the other two.
"""

import math
import shlex
from collections import Counter
from itertools import cycle, islice
from pathlib import Path
from statistics import median

from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus.bringup.probe import PortProbe, ServoInfo
from limbcast_slave.drivers.servo_bus.driver import GOAL
from limbcast_slave.drivers.servo_bus.poller import MAX_IN_FLIGHT, POSITION

TIMED_READS = 21
"""How many reads are timed. The servos take turns."""
MIN_FAILURES = 2
"""This many failures among the timed reads get a warning. A single one may be chance."""
MAX_LATENCY = 0.004
"""Seconds. An adapter that holds replies back for longer gets a warning."""
MAX_RETURN_DELAY = 100e-6
"""Seconds. A servo that waits for longer before it replies gets a warning."""
ADVISED_RETURN_DELAY_US = 20
"""Microseconds. It is not 0, as some adapters switch from sending to receiving too slowly."""
MAX_WRITE_SHARE = 0.4
"""The share of a tick that goals may take. A slave reads in the rest."""
MIN_READ_RATE = 10.0
"""How often a second each servo should be read."""


def check_timing(
    probe: PortProbe, expected: list[JointServo], readable: list[ServoInfo], report: LineReport
) -> None:
    """Measure the line, and report what slows it down.

    Args:
        probe: The port.
        expected: The servos of the robot file.
        readable: The servos that answer reads. There is at least one.
        report: Gets the measurements and the findings.
    """
    delays = {found.id: found.return_delay or 0.0 for found in readable}
    if slow := sorted(servo_id for servo_id, delay in delays.items() if delay > MAX_RETURN_DELAY):
        longest = max(delays.values())
        report.warning(
            f"{len(slow)} servo(s) wait up to {longest * 1e6:.0f} µs before each reply",
            probe.set_servo_advice(slow, report.baud, "--return-delay", ADVISED_RETURN_DELAY_US),
        )
    bus = probe.bus(report.baud)
    read_times, latencies = [], []
    for found in islice(cycle(readable), TIMED_READS):
        assert found.model is not None
        start = bus.line.now()
        if bus.read(found.id, found.model, POSITION):
            read_times.append(bus.line.now() - start)
            wire_time = (
                sum(bus.read_sizes(found.model, POSITION)) * bus.byte_time + delays[found.id]
            )
            latencies.append(max(read_times[-1] - wire_time, 0.0))
    if (failures := TIMED_READS - len(read_times)) >= MIN_FAILURES:
        fix = "reseat the connectors, shorten the cables, or lower the baud rate"
        report.warning(f"{failures} of {TIMED_READS} reads failed", fix)
    if not read_times:
        return
    report.read_time, latency = median(read_times), median(latencies)
    if latency > MAX_LATENCY:
        timer = f"/sys/bus/usb-serial/devices/{Path(probe.port).resolve().name}/latency_timer"
        fix = f"for an FTDI adapter, run `echo 1 | sudo tee {shlex.quote(timer)}`"
        problem = f"the adapter holds each reply back for {latency * 1000:.0f} ms"
        report.warning(problem, "use a local port" if probe.has_fixed_baud else fix)
    return_delay = median(delays.values())
    _check_capacity(probe, expected, latency, return_delay, report)


def _check_capacity(
    probe: PortProbe,
    servos: list[JointServo],
    latency: float,
    return_delay: float,
    report: LineReport,
) -> None:
    """Work out the line's highest tick rate, and report if it is too slow for the robot file.

    The time for writing every goal and reading every position is calculated, so no goal has to be
    sent. `latency` and `return_delay` are in seconds.
    """
    bus = probe.bus(report.baud)
    byte_time = bus.byte_time
    goal_time = position_time = 0.0
    for model, count in Counter(probe.rules.model_of(each.servo) for each in servos).items():
        request_size, reply_size = bus.read_sizes(model, POSITION)
        goals = dict.fromkeys(range(count), (model.middle,))
        goal_time += sum(map(len, bus.write_packets(model, GOAL, goals))) * byte_time
        # A sync read is one request for all, which lists their ids.
        requests, listed_ids = (1, count) if model.has_sync_read else (count, 0)
        # The driver has several requests under way, which share the adapter's latency.
        position_time += math.ceil(requests / MAX_IN_FLIGHT) * latency + count * return_delay
        position_time += (requests * request_size + listed_ids + count * reply_size) * byte_time
    report.max_rate = 1 / (goal_time + position_time)
    rate = servos[0].limb.bus.rate
    if goal_time * rate > MAX_WRITE_SHARE:
        add_finding = report.error if goal_time * rate >= 1 else report.warning
        add_finding(
            f"at {rate:g} Hz, goals alone take {goal_time * rate:.0%} of the line's time",
            f"raise the baud rate, or lower `rate_hz` to {math.floor(MAX_WRITE_SHARE / goal_time)}",
        )
    elif (read_rate := (1 - MAX_WRITE_SHARE) / position_time) < MIN_READ_RATE:
        report.warning(
            f"each servo can be read only {read_rate:.1f} times a second, so faults show late",
            "cut the latency and the return delay, raise the baud rate, or use more adapters",
        )
