import time

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from limbcast_master.sequences.path_tracking import poses_along
from limbcast_shared.errors import BadInput
from limbcast_shared.files.path.reader import read_path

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


CLEAN = [[0, 0.508, 0.127, 0.254], [0.25, 0.508, -0.127, 0.254]]
ROWS = "0,508,127,254\n0.25,508,-127,254\n"
SWAPPED = "0,127,508,254\n0.25,-127,508,254\n"
INCHES = "0,20,5,10\n0.25,20,-5,10\n"
MILLISECONDS = "0,508,127,254\n250,508,-127,254\n"
NUMBERED = "1,0,508,127,254\n2,0.25,508,-127,254\n"


@pytest.mark.parametrize(
    "text",
    [
        "time,tool_y,tool_x,tool_z\n" + SWAPPED,
        "Elapsed,posY,posX,posZ\n" + SWAPPED,
        "stamp,pose.position.y,pose.position.x,pose.position.z\n" + SWAPPED,
        "t,py,px,pz\n" + SWAPPED,
        "t,Y position (mm),X position (mm),Z position (mm)\n" + SWAPPED,
        "# t y x z\n" + SWAPPED,
        "t;y;x;z\n" + SWAPPED,
        "# Columns: t y x z\n" + SWAPPED.replace(",", " "),
        "t [s] y [mm] x [mm] z [mm]\n" + SWAPPED.replace(",", " "),
        "timeMs,ee_x,ee_y,ee_z\n" + MILLISECONDS,
        "millis,x,y,z\n" + MILLISECONDS,
        "Laufzeit [ms],x,y,z\n" + MILLISECONDS,
        "# Columns: time in ms, x, y, z\n" + MILLISECONDS,
        "t_µs,x,y,z\n" + MILLISECONDS.replace("250", "250000"),
        "t,x_in,y_in,z_in\n" + INCHES,
        't,x in inches,y [inch],z (")\n' + INCHES,
        "t,x,y,z,note\ns,in,in,in\n" + INCHES,
        "s,in,in,in\nt,x,y,z\n" + INCHES,
        "t,x,y,z\n# s, in, in, in\n" + INCHES,
        "# It has t, x, y, z, in this order\n" + HEAD + ROWS,
        "Columns: t, y, x, z\n" + HEAD + ROWS,
        "Batch,7,Feed,20,Tool,4\nOffsets,0,0,0,0\n2026,3,14\n" + HEAD + ROWS,
        HEAD + "# t, x, y, z\n" + ROWS + "# t, x, y, z\n",
        f"```csv\n{HEAD}{ROWS}```\n",
        "No.," + HEAD + NUMBERED,
        "#," + HEAD + NUMBERED,
        "Unnamed: 0," + HEAD + NUMBERED,
        "Bod," + HEAD + NUMBERED,
        "t,id,x,y,z\n0,10,508,127,254\n0.25,20,508,-127,254\n",
    ],
)
def test_it_follows_the_header_past_titles_comments_and_row_numbers(tmp_path, caplog, text):
    assert read(tmp_path, text) == pytest.approx(np.array(CLEAN))
    assert not caplog.messages


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("when,north,east,up", "unknown columns 'when', 'north', 'east', 'up'"),
        ("time_ms,a,b,c", "unknown columns 'a', 'b', 'c'"),
        ("# time_ms, a, b, c", "unknown columns 'a', 'b', 'c'"),
        ("# t,x,y,z\nt,a,b,c", "row 2: unknown columns"),
        ("t,force_x,force_y,force_z", "unknown columns 'force_x'"),
        ("t,x [mm/s],y,z", "unknown unit of x 'mm s'"),
        ("t,x,y,z\ns,ft,ft,ft", "row 2: unknown unit of x 'ft'"),
        ("Frame,x,y,z", "there is no time column"),
        (",x,y,z", "there is no time column"),
        ("distance,x,y,z", "unknown column 'distance'"),
    ],
)
def test_a_header_that_is_not_understood_is_refused(tmp_path, header, cause):
    with pytest.raises(BadInput, match=cause):
        read(tmp_path, f"{header}\n{MILLISECONDS}")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("A line on the table\n" + ROWS, "row 1 is taken for a title"),
        ("Batch,7,Feed,20,Tool,4\n" + ROWS, "row 1 is taken for a title"),
        ("# when, north, east, up\n" + ROWS, "row 1 is taken for a title"),
        ("# Lengths are in inches\nt,x,y,z\n" + ROWS, "row 1 mentions 'inches'"),
        ("Vrijeme,x,y,z\n" + ROWS, "'Vrijeme' is read as seconds"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, caplog, text, warning):
    assert read(tmp_path, text) == pytest.approx(np.array(CLEAN))
    assert warning in caplog.text


def test_points_above_a_header_are_not_dropped_as_titles(tmp_path):
    with pytest.raises(BadInput, match="row 3: time must be a number"):
        read(tmp_path, ROWS + HEAD + "1,508,0,254\n2,508,0,254\n")


@pytest.mark.parametrize("empty_row", [",,,\n", "\n", "\r", "# ---\n"])
def test_empty_rows_cost_no_more_than_rows_of_numbers(tmp_path, empty_row):
    def processor_seconds(text):
        before = time.process_time()
        read(tmp_path, text)
        return time.process_time() - before

    count = 10_000
    full = processor_seconds(HEAD + "".join(f"{n},508,127,254\n" for n in range(count)))
    assert processor_seconds(HEAD + ROWS + empty_row * count) < 3 * full


PIECES = [*'05,;.-e" \n\0x', "100", HEAD, "1,200,3,4\n", "2;1,5;30;4\n"]


@settings(max_examples=100)
@given(st.lists(st.sampled_from(PIECES)))
@example([HEAD, ROWS])
def test_any_text_is_a_path_or_bad_input(tmp_path_factory, parts):
    try:
        path = read(tmp_path_factory.getbasetemp(), "".join(parts))
    except BadInput:
        assert parts != [HEAD, ROWS], "a valid file was refused"
        return
    assert np.isfinite(path).all()
    assert (np.diff(path[:, 0]) > 0).all()


SECONDS_PER_UNIT = {"s": 1, "ms": 0.001}
METRES_PER_UNIT = {"m": 1, "cm": 0.01, "mm": 0.001, "in": 0.0254}
SEPARATORS_AND_DECIMAL_MARKS = [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]


@st.composite
def valid_files(draw):
    """Give a path in SI units, and its text with any units, column order and punctuation."""
    milliseconds = sorted(draw(st.sets(st.integers(0, 60_000), min_size=2, max_size=6)))
    across, height = st.floats(-2, 2), st.floats(0.1, 2)
    path = np.array([[ms / 1000, *draw(st.tuples(across, across, height))] for ms in milliseconds])

    separator, decimal_mark = draw(st.sampled_from(SEPARATORS_AND_DECIMAL_MARKS))
    heading = draw(st.sampled_from(["{}_{}", "{} [{}]", "{} ({})"]))
    columns = []
    for name, values in zip(("time", "x", "y", "z"), path.T, strict=True):
        units = SECONDS_PER_UNIT if name == "time" else METRES_PER_UNIT
        unit = draw(st.sampled_from(list(units)))
        cells = [f"{value / units[unit]:.7f}".replace(".", decimal_mark) for value in values]
        columns.append([heading.format(name, unit), *cells])
    rows = zip(*draw(st.permutations(columns)), strict=True)
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    return path, line_end.join(separator.join(row) for row in rows)


@settings(max_examples=60)
@given(valid_files(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_valid_file_gives_the_path_that_was_written(tmp_path_factory, file, encoding):
    path, text = file
    assert read(tmp_path_factory.getbasetemp(), text, encoding) == pytest.approx(path, abs=1e-6)


def test_poses_go_from_rest_to_rest_and_turn_the_short_way():
    rows = np.array([[5, 0, 0, 0, 0, 0, np.radians(170)], [7, 1, 0, 0, 0, 0, np.radians(-170)]])
    poses = poses_along(rows, (0, 0, 0))
    speeds = np.diff(poses[:, 0]) * 50
    assert poses[[0, -1], 0] == pytest.approx([0, 1])
    assert speeds.max() == pytest.approx(0.5)
    assert max(speeds[0], speeds[-1]) < 0.02
    yaws = np.degrees(2 * np.arctan2(poses[:, 6], poses[:, 3])) % 360
    assert yaws == pytest.approx(170 + 20 * poses[:, 0])
