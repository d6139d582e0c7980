"""A wrong field is named, and a number that is out of range comes with its limit."""

import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.validation import checked


@pytest.mark.parametrize(
    ("mass", "details"),
    [(2000, {"value": 2000, "limit": 1000}), (0, {"value": 0, "limit": 0.001}), ("heavy", {})],
)
def test_a_wrong_number_is_named_with_its_limit(mass, details):
    box = {"name": "box", "centre": (0, 0, 0), "size": (1, 1, 1), "mass": mass}
    with pytest.raises(BadInput, match=r"^mass: ") as refusal:
        checked(SceneObject, box)
    assert refusal.value.details == details
