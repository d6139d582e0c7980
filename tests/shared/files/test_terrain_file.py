"""Terrain files, and the built-in terrains."""

import math

import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.files.terrain_file import load_terrain, parse_terrain
from limbcast_shared.model import terrain_generators as generators

STEP = "format = 1\n[[boxes]]\nat_mm = [600, 0, 20]\nsize_mm = [200, 800, 40]\n"


def test_a_file_is_in_millimetres_and_degrees(tmp_path):
    path = tmp_path / "step.toml"
    path.write_text(STEP + "rpy_deg = [0, 0, 90]\n")
    terrain = load_terrain(path)
    assert terrain.height_at(0.25, 0.05) == pytest.approx(0.04)
    assert terrain.height_at(0.6, 0.15) == 0
    assert terrain.far_end == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[200, 800, 40]", "[0.2, 0.8, 0.04]", "line 4: boxes.1..size_mm: .*not metres"),
        ("[200, 800, 40]", "[200, -800, 40]", "line 4: .*greater than 0"),
        ("[200, 800, 40]", "[200, 800]", "line 4: .*a value is missing"),
        ("[600, 0, 20]", "[600, 0, nan]", "line 3: .*finite"),
        ("[600, 0, 20]", "[600, 0, -30]", "line 3: .*under the floor"),
        ("at_mm", "at", "unknown key 'at': choose from at_mm"),
        ("[[boxes]]", "[[box]]", "did you mean 'boxes'"),
        ("[[boxes]]", "[boxes]", r"line 2: .*write \[\[boxes\]\]"),
        ("format = 1", "format = 2", "needs a newer limbcast"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, complaint):
    with pytest.raises(BadInput, match=complaint):
        parse_terrain(STEP.replace(old, new))


def test_a_wrong_name_or_path_is_explained():
    with pytest.raises(BadInput, match="did you mean 'stairs'"):
        load_terrain("stair")
    with pytest.raises(BadInput, match=r"cannot read nowhere\.toml"):
        load_terrain("nowhere.toml")


def test_blocks_follow_their_seed_and_their_greatest_height():
    field = generators.blocks(seed=1, max_height=0.07)
    assert field == generators.blocks(seed=1, max_height=0.07) != generators.blocks(seed=2)
    assert 0.065 < max(box.size[2] for box in field.boxes) <= 0.07
    assert field.far_end == pytest.approx(generators.START + 1.5)


def test_the_stairs_go_up_five_steps_and_down_again():
    stairs = load_terrain("Stairs")
    heights = [round(stairs.height_at(0.275 + 0.25 * step, 0) * 1000) for step in range(13)]
    assert heights == [0, 40, 80, 120, 160, 200, 200, 200, 160, 120, 80, 40, 0]


def test_the_ramp_rises_at_15_degrees_from_the_floor():
    height = load_terrain("ramp").height_at(generators.START + 0.5, 0)
    assert math.degrees(math.atan2(height, 0.5)) == pytest.approx(15)
