import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast.tracking.path_file import read_path
from limbcast.tracking.paths import poses_along
from limbcast_shared.errors import BadInput

HEAD = "time_s,x_mm,y_mm,z_mm\n"


def read(folder, text, encoding="utf-8"):
    (file := folder / "path.csv").write_bytes(text.encode(encoding))
    return read_path(file)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "0,1740,-10,3950\n0.5,1740.5,20,3950\n",
        "0, 1740, -10, 3950\n0.5, 1740.5, 20, 3950",
        "0 1740 -10 3950\n0.5   1740.5 20 3950",
        "\ufeffBahn 3;;;\r\n;;;\r\nZeit;X;Y;Z\r\n0;1740;−10;3950\r\n\r\n0,5;1740,5;20;3950;\r\n",
        "sep=;\nt;x;y;z\n0;1.740;-10;3.950\n0,5;1.740,5;20;3 950\n",
        HEAD + '0,"1,740",-10,"3,950"\n0.5,"1,740.5",20,"3,950"\n',
        HEAD + '0,1740,-10,3950\n"0,5","1740,5",20,3950\n',
        "# format = 1\nZ [m]\tX (m)\ty_cm\tTime in ms\tnote\n"
        "3,95\t1,74\t-1\t0\tgo\n3,95\t1,7405\t2\t5E2\n",
        "t;x;y;z\n[s];[m];[mm];[m]\n0;1,74;-10;3,95\n0,5;1,7405;20;3,95\n",
        "# t,x_m,y_m,z_m\n0,1.74,-0.01,3.95\n# 0.2,1,1,1\n0.5,1.7405,0.02,3.95\n",
        ",t,x,y,z\n0,0,1740,-10,3950\n1,.5,1740.5,20,3950\n",
    ],
)
def test_it_reads_what_spreadsheets_save(tmp_path, text):
    expected = np.array([[0, 1.74, -0.01, 3.95], [0.5, 1.7405, 0.02, 3.95]])
    for encoding in ("utf-8", "utf-16-le"):
        assert read(tmp_path, text, encoding) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "#DIV/0!,100,0,0\n1,100,0,0\n2,100,0,0\n", "row 2: time must be a number"),
        (HEAD, "needs two rows or more"),
        (HEAD + "0,100,0,0\n\n1,1OO,0,0\n", "row 4: x must be a number with no unit, not '1OO'"),
        ("0,abc,def,0\n1,100,0,0\n2,100,0,0\n", "row 1: it needs a number each"),
        (HEAD + "0,100,0,0\n1,100,0\n", "row 3: z is missing"),
        (HEAD + "0,100,0,0\n1,100,0,1e999\n", "row 3: z must be a number"),
        (HEAD + "0,100,0,0\n0,100,0,0\n", "row 3: time must rise"),
        (HEAD + "0,100,0,0\n0,5,100,0,0\n", "row 3: it has 5 cells, not 4: with decimal commas"),
        ("t,x,y,z,rol,pitch,yaw\n0,100,0,0,0,0,0\n1,100,0,0,0,0,0", "did you mean 'roll'"),
        ("t,x,y,z,yaw\n0,100,0,0,0\n1,100,0,0,0", "row 1: there is no column roll or pitch"),
        ("t,x_ft,y,z\n0,100,0,0\n1,100,0,0", "unknown unit of x 'ft'"),
        (HEAD + "0,1.74,0,3.95\n1,1.75,0,3.95\n", "give millimetres"),
        ("# format = 2\n0,100,0,0\n1,100,0,0", "needs a newer limbcast"),
    ],
)
def test_it_names_the_row_and_the_cause(tmp_path, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(tmp_path, text)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*'05,;.-e" \n\0x', "100", HEAD, "1,200,3,4\n", "2;1,5;30;4\n"])))
def test_any_text_is_a_path_or_bad_input(tmp_path_factory, parts):
    try:
        path = read(tmp_path_factory.getbasetemp(), "".join(parts))
    except BadInput:
        return
    assert np.isfinite(path).all()
    assert (np.diff(path[:, 0]) > 0).all()


def test_poses_go_from_rest_to_rest_and_turn_the_short_way():
    rows = np.array([[5, 0, 0, 0, 0, 0, np.radians(170)], [7, 1, 0, 0, 0, 0, np.radians(-170)]])
    poses = poses_along(rows, (0, 0, 0))
    speeds = np.diff(poses[:, 0]) * 50
    assert poses[[0, -1], 0] == pytest.approx([0, 1])
    assert speeds.max() == pytest.approx(0.5)
    assert max(speeds[0], speeds[-1]) < 0.02
    yaws = np.degrees(2 * np.arctan2(poses[:, 6], poses[:, 3])) % 360
    assert yaws == pytest.approx(170 + 20 * poses[:, 0])
