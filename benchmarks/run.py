"""The table of docs/performance.md. Run it on an idle machine; it takes a quarter of an hour.

python benchmarks/run.py [MODULE...]
"""

import importlib
import sys

MODULES = ["bus_timing", "slave_cost", "ik_speed", "scaling", "footprint"]

if __name__ == "__main__":
    print("| What | Target | Measured | Met |\n|---|---|---|---|")
    for name in sys.argv[1:] or MODULES:
        for what, target, measured, met in importlib.import_module(name).rows():
            print(f"| {what} | {target} | {measured} | {'yes' if met else '**no**'} |", flush=True)
