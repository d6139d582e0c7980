"""How tasks and users' edits add up to one scene."""

import pytest

from limbcast import BadInput
from limbcast_master.planning.lasting_scene import LastingScene
from limbcast_shared.model.scene import MAX_SCENE_ITEMS, Scene, SceneObject


def cubes(**places):
    """Give a scene of 10 cm cubes, each at its x (m)."""
    size = (0.1, 0.1, 0.1)
    return Scene(
        objects=[SceneObject(name=n, centre=(x, 0, 0), size=size) for n, x in places.items()]
    )


def test_a_task_replaces_what_earlier_tasks_left_in_its_objects_places():
    scene = LastingScene()
    scene.add(cubes(own=1))
    scene.add(cubes(gone=0, beside=0.12, moved=2), from_task=True)
    later = cubes(new=0.02, over_own=1, MOVED=3)
    assert scene.with_task(later).names() == ["own", "beside", "new", "over_own", "MOVED"]
    assert scene.contents.names() == ["own", "gone", "beside", "moved"]


def test_a_full_scene_forgets_the_oldest_item_from_a_task_and_never_a_users():
    scene = LastingScene()
    scene.add(cubes(**{f"own{n}": n for n in range(MAX_SCENE_ITEMS - 2)}))
    for number in range(3):
        scene.add(cubes(**{f"task{number}": -1 - number}), from_task=True)
    assert scene.contents.names()[-3:] == [f"own{MAX_SCENE_ITEMS - 3}", "task1", "task2"]
    before = scene.contents
    with pytest.raises(BadInput, match="would have 65 objects"):
        scene.add(cubes(a=-5, b=-6, c=-7), from_task=True)
    assert scene.contents == before
