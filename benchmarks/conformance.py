"""Runs the conformance suite on the first limb of some robots, and fails if any check does.

By default it takes those that the tests leave out for their time: the Katana, which has to be homed
twice, and an arm that speaks Dynamixel's protocol 2.
"""

import argparse
from pathlib import Path

import limbcast

SLOW_ROBOTS = ["katana", str(Path(__file__).parent / "campaign/x_arm.toml")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robots", nargs="*", default=SLOW_ROBOTS, metavar="ROBOT")
    status = 0
    for robot in parser.parse_args().robots:
        failures = limbcast.check_driver(robot)
        print(f"{robot}: {failures or 'conforms'}", flush=True)
        if failures:
            status = 1
    return status


if __name__ == "__main__":
    raise SystemExit(main())
