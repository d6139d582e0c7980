"""The arguments of the commands that begin tracking."""

import pytest

from limbcast import BadInput
from limbcast.client.robot_base import channel_of
from support import rig_of


def test_a_misspelt_option_is_refused():
    channel = channel_of(rig_of("puma560").client())
    with pytest.raises(BadInput, match=r"steering\.openloop"):
        channel.request("follow", limb="arm", steering={"task": "pose", "openloop": True})
