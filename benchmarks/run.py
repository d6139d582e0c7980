"""The table of docs/performance.md. Run it on an idle machine; it takes about twenty minutes.

python benchmarks/run.py [MODULE...]
"""

import importlib
import os
import sys
import time

from workbench import stolen_seconds

MODULES = ["bus_timing", "slave_cost", "ik_speed", "scaling", "footprint"]
VERDICTS = {True: "yes", False: "**no**", None: ""}

if __name__ == "__main__":
    print("| What | Target | Measured | Met |\n|---|---|---|---|")
    thefts = []
    for name in sys.argv[1:] or MODULES:
        start, before = time.monotonic(), stolen_seconds()
        for what, target, measured, met in importlib.import_module(name).rows():
            print(f"| {what} | {target} | {measured} | {VERDICTS[met]} |", flush=True)
        share = (stolen_seconds() - before) / (time.monotonic() - start) / os.cpu_count()
        thefts.append(f"{name} {share:.1%}")
    print(f"\nTime that the host took from this machine: {', '.join(thefts)}.")
