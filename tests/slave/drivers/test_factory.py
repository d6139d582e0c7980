"""Which driver is built for the limbs on one port."""

from dataclasses import replace

import pytest

from limbcast_shared.devices.registry import load_family
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot
from limbcast_slave.drivers import factory


def test_a_limb_is_never_handed_to_the_driver_of_another_family(monkeypatch):
    """Limbs without hardware name no port, so one slave takes them to share one."""
    left, right = load_robot("eurobot").limbs
    virtual = load_family("virtual")
    families = {left.name: virtual, right.name: virtual}
    monkeypatch.setattr(factory, "family_of", lambda limb: families[limb.name])
    assert factory.open_driver([left, right], None).read(0).keys() == families.keys()
    families[right.name] = replace(virtual, driver="another_package:Driver")
    with pytest.raises(BadInput, match="pass --port"):
        factory.open_driver([left, right], None)
