"""Simulated walkers that start in their stance, for tests that are not about getting up.

Getting up from the floor takes longer than most tests walk. These robots are limp at first like
any other, and still need `stand`. Run as a program, this is `limbcast` with such a simulator.
"""

import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

from limbcast.cli import main
from limbcast_gaits.walker import Walker, joints_of
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.simulator import Simulator


def stance_joints(model):
    """Give each leg's joints (rad) in the stance, by the leg's name."""
    walker = Walker(model)
    return dict(zip(walker.names, joints_of(walker, walker.stance).tolist(), strict=True))


PHANTOMX_STANDING = stance_joints(load_robot("phantomx"))


def simulator_on_its_feet(model, **options):
    return Simulator(model, start=stance_joints(model), **options)


@contextmanager
def trials_on_their_feet():
    """Have `limbcast.trial` start its robot in the stance."""
    with patch("limbcast.experiments.trials.Simulator", simulator_on_its_feet):
        yield


def start_on_its_feet(processes, **options):
    """Do as `processes.start` does, with this file as the simulator's program."""
    popen = subprocess.Popen

    def start_child(command, **popen_options):
        if "sim" in command:
            command = [sys.executable, "-P", __file__, *command[command.index("sim") :]]
        return popen(command, **popen_options)

    with patch.object(subprocess, "Popen", start_child):
        return processes.start(**options)


if __name__ == "__main__":
    with patch("limbcast_sim.simulator.Simulator", simulator_on_its_feet):
        main()
