import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from host_steal import StealWatch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for variable in ("LIMBCAST_MASTER", "LIMBCAST_KEY"):
    os.environ.pop(variable, None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

STEAL_WATCH = StealWatch()


def pytest_collection_finish():
    # Or each full garbage collection would visit every module that any test has imported.
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(STEAL_WATCH.marker())
        # Two robots' processes at once would starve each other on two cores.
        if item.get_closest_marker("realtime"):
            item.add_marker(pytest.mark.xdist_group("realtime"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    STEAL_WATCH.start()
