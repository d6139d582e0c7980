"""The one test that every driver package should have. Run it with pytest."""

from pathlib import Path

import limbcast


def test_the_driver_conforms():
    assert limbcast.check_driver(Path(__file__).with_name("arm.toml")) == {}
