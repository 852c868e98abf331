"""frames.csv, descriptors.npy and truth.csv as people have them."""

import io
import math
import pickle
import subprocess
import sys
import unicodedata

import numpy as np
import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.sources import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.settings.sources import CameraSettings, SourceSettings
from support.recordings import SECOND, mutations, numbers_of, save_pictures

NAMES = ["Straße/a 0.png", "Straße/a 1.png", "Straße/a 2.png"]
PLAIN = """t,x,y,yaw,image
1700000000.000000001,1234.5,-2.125,0.25,Straße/a 0.png
1700000001.5,1235.5,-2.0,0.125,Straße/a 1.png
1700000002.25,1236.5,-1.875,0.5,Straße/a 2.png
"""
HEADER, BODY = PLAIN.split("\n", 1)
STAMPS = [1700000000 * SECOND + rest for rest in (1, 1_500_000_000, 2_250_000_000)]
POSES = [(1234.5, -2.125, 0.25), (1235.5, -2.0, 0.125), (1236.5, -1.875, 0.5)]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",").replace(",png", ".png")


def each_row(change, text=PLAIN, delimiter=","):
    return "".join(change(line.split(delimiter)) + "\n" for line in text.splitlines())


VARIANTS = {
    **{
        encoding: PLAIN.encode(encoding)
        for encoding in (
            "utf-8",
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "cp850",
            "mac_roman",
        )
    },
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": each_row(lambda row: '"' + '","'.join(row) + '"', EUROPEAN, ";"),
    "thousands": EUROPEAN.replace(";123", ";1.23"),
    "quoted thousands": each_row(lambda row: ",".join(f'"{cell}"' for cell in row)).replace(
        '"123', '"1,23'
    ),
    "excel's hint": "sep=;\n" + EUROPEAN,
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned by spaces": each_row(lambda row: "   ".join([*row[:4], f'"{row[4]}"'])),
    "upper case": PLAIN.upper().replace("STRASSE", "STRAßE"),
    "spaces": PLAIN.replace(",", " ,  ").replace("\n", " \n"),
    "column order": each_row(lambda row: ",".join(row[::-1])),
    "more columns": each_row(lambda row: ",".join(["note", *row, ""])),
    "blank rows": "\n" + PLAIN.replace("\n", "\n\n,,,,\n"),
    "title": 'Drive 3: "t, x, y and yaw\nx,1\n\n' + PLAIN,
    "comments": f"# t,x,y,yaw,image\n{HEADER}\n# first lap\n{BODY}",
    "numpy's header": "# " + PLAIN,
    "header again": PLAIN + HEADER,
    "units": "Time (s),x [m],y_m,theta (rad),Filename\n" + BODY,
    "row of units": f"{HEADER}\n[s],[m],[m],[rad],\n{BODY}",
    "row of dashes": f"{HEADER}\n-,---,-,[-],\n{BODY}",
    "totals": PLAIN + "Total,3706.5,-6,0.875,",
    "minus signs": PLAIN.replace("-", "\u2212"),
    "exponents": PLAIN.replace("1234.5", "1.2345E+03"),
    "backslashes": PLAIN.replace("/", "\\").replace("Str", ".\\Str"),
    "windows paths": PLAIN.replace("Straße/", "C:\\Users\\me\\drive\\Straße\\"),
    "another machine's paths": PLAIN.replace("Straße/", "/not/here/Straße/"),
}


@pytest.fixture
def folder(tmp_path):
    return save_pictures(tmp_path, NAMES)


def write(folder, content, name="frames.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def route(folder, header, rows):
    """A folder of descriptors with these columns."""
    np.savetxt(folder / "frames.csv", rows, "%.12g", ",", header=header, comments="")
    np.save(folder / "descriptors.npy", np.arange(1, 2 * len(rows) + 1).reshape(-1, 2))
    return folder


def frames_of(folder, teaching=True, **options):
    return list(open_source(folder, teaching=teaching, **options).frames())


def arc(count=40, turn=4.0, radius=10.0):
    """Rows of t, x, y and yaw, with yaw not wrapped."""
    yaw = np.linspace(0, turn, count)
    return np.column_stack(
        [np.arange(count), radius * np.sin(yaw), radius * (1 - np.cos(yaw)), yaw]
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_untidy_tables_give_the_same_frames_and_truth(folder, variant):
    frames = frames_of(write(folder, VARIANTS[variant]))
    assert [frame.nanoseconds for frame in frames] == STAMPS
    assert [frame.pose for frame in frames] == POSES
    assert numbers_of(frames) == [0, 1, 2]
    truth = read_truth(write(folder, VARIANTS[variant], "truth.csv"), [f.stamp for f in frames])
    assert np.array_equal(truth.poses, POSES)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("кадр.png", "cp1251"), ("łąka.png", "cp1250"), ("表示.png", "cp932"), ("é.png", "utf-8")],
)
def test_the_names_on_the_disk_settle_the_code_page(tmp_path, name, encoding):
    save_pictures(tmp_path, [unicodedata.normalize("NFD", name)])
    assert numbers_of(frames_of(write(tmp_path, f"x,y,image\n0,0,{name}".encode(encoding)))) == [0]


def test_named_units_are_converted(tmp_path):
    frame = frames_of(route(tmp_path, "t (ms),x [mm],y_cm,Yaw (deg)", [[1500, 250, 30, 90]]))[0]
    assert (frame.stamp, *frame.pose) == pytest.approx((1.5, 0.25, 0.3, math.pi / 2))


def test_without_yaw_and_t_frames_face_along_the_track(tmp_path, caplog):
    frames = frames_of(route(tmp_path, "x,y", arc(turn=3.0)[:, 1:3]))
    assert [frame.pose.yaw for frame in frames] == pytest.approx(arc(turn=3.0)[:, 3], abs=0.04)
    assert [frame.stamp for frame in frames] == list(range(40))
    assert "--frame-rate" in caplog.text
    assert frames_of(tmp_path, settings=SourceSettings(frame_rate=10.0))[5].stamp == 0.5


def test_a_made_up_heading_survives_a_stop_and_a_dead_end(tmp_path):
    north = [0, 1, 2, 2.001, 1.999, 2, 3, 4, 3, 2]
    frames = frames_of(route(tmp_path, "x,y", [[0, y] for y in north]))
    assert [frame.pose.yaw for frame in frames] == [math.pi / 2] * 8 + [-math.pi / 2] * 2


@pytest.mark.parametrize("turn", [4.0, -1.0, 0.1])
@pytest.mark.parametrize("teaching", [True, False])
def test_yaw_in_degrees_is_named(tmp_path, turn, teaching):
    rows = arc(turn=turn) * [1, 1, 1, 180 / math.pi]
    with pytest.raises(InputError, match=r"line 41: yaw .* degrees"):
        frames_of(route(tmp_path, "t,x,y,yaw", rows), teaching)
    assert len(frames_of(tmp_path, teaching=False, odometry=False)) == 40


@pytest.mark.parametrize(("turn", "offset"), [(15.0, 0.0), (3.0, math.pi / 2), (3.0, math.pi)])
def test_radians_may_be_unwrapped_sideways_or_backwards(tmp_path, turn, offset):
    frames = frames_of(route(tmp_path, "t,x,y,yaw", arc(turn=turn) + np.array([0, 0, 0, offset])))
    assert frames[-1].pose.yaw == pytest.approx(math.remainder(turn + offset, math.tau))


def test_a_route_that_mostly_heads_along_x_is_not_taken_for_degrees(tmp_path):
    east = [(i, i, 0, 0) for i in range(60)]
    north = [(60 + i, 59, i + 1, math.pi / 2) for i in range(40)]
    frames = frames_of(route(tmp_path, "t,x,y,yaw", np.array(east + north)))
    assert frames[-1].pose.yaw == pytest.approx(math.pi / 2)


def timed(poses, rate=1.0):
    return np.column_stack([np.arange(len(poses)) / rate, poses])


STRAIGHT = np.arange(30.0)[:, None] * [1, 0, 0]
SPIN = np.linspace(0, 4 * math.pi, 30)[:, None] * [0, 0, 1]
NOISE = np.random.default_rng(0).normal(0, 1e-3, (30, 3))
UNWRAPPED = {
    "two turns on the spot": SPIN,
    "the same, with noise": SPIN + NOISE,
    "a straight, then turns": np.vstack([STRAIGHT, STRAIGHT[-1] + SPIN]),
    "a straight after turns": STRAIGHT + SPIN[-1] + 20 * NOISE,
}


@pytest.mark.parametrize("drive", UNWRAPPED)
def test_the_unit_of_yaw_is_told_where_the_course_never_changes(tmp_path, drive):
    poses = UNWRAPPED[drive]
    frames = frames_of(route(tmp_path, "t,x,y,yaw", timed(poses)))
    assert frames[-1].pose.yaw == pytest.approx(math.remainder(poses[-1, 2], math.tau), abs=1e-9)
    with pytest.raises(InputError, match="degrees"):
        frames_of(route(tmp_path, "t,x,y,yaw", timed(poses * [1, 1, 180 / math.pi])))


@pytest.mark.parametrize("degrees", [10, -15, 30, 45, 90, 180])
@pytest.mark.parametrize("speed", [0, 1])
def test_a_constant_yaw_in_degrees_is_named(tmp_path, degrees, speed):
    course = math.radians(degrees)
    poses = speed * STRAIGHT[:, :1] * [math.cos(course), math.sin(course), 0] + [0, 0, degrees]
    with pytest.raises(InputError, match="degrees"):
        frames_of(route(tmp_path, "t,x,y,yaw", timed(poses)))


@pytest.mark.parametrize(
    ("poses", "start", "rate"),
    [(NOISE, (12, 7, 0), 1), (STRAIGHT / 1000, (12, 7, 0), 30), (STRAIGHT / 1000, (1, 2, 0), 1)],
    ids=["at rest", "too fast for degrees", "near the origin"],
)
@pytest.mark.parametrize("teaching", [True, False])
def test_millimetres_are_not_taken_for_degrees(tmp_path, poses, start, rate, teaching):
    frames = frames_of(route(tmp_path, "t,x,y,yaw", timed(poses + start, rate)), teaching)
    assert np.array([frame.pose for frame in frames]) == pytest.approx(poses + start)


@pytest.mark.parametrize("header", ["t,x,y,yaw", "t,Lat,Lon,yaw"])
def test_latitude_and_longitude_are_named(tmp_path, header, caplog):
    route(tmp_path, header, arc() * [1, 1e-5, 1e-5, 1] + [0, 51.76, -1.26, 0])
    with pytest.raises(InputError, match="latitude and longitude"):
        frames_of(tmp_path)
    assert {frame.pose for frame in frames_of(tmp_path, teaching=False)} == {None}
    assert "latitude and longitude" in caplog.text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        (BODY, "no header"),
        (HEADER, "no rows"),
        (PLAIN.replace("1235.5", "abc"), "line 3: x 'abc' is not a number"),
        (PLAIN.replace("1235.5", "inf"), "line 3: x 'inf' is not a number"),
        (PLAIN.replace("1235.5", "1e20"), "line 3: x is impossibly large"),
        (PLAIN.replace("1235.5", "1235,5"), "line 3: 6 values under 5 headings"),
        (PLAIN.replace("1235.5", '"1235.5'), "line 3: a quotation mark"),
        (EUROPEAN.replace("1235,5", "1235.5"), "line 2: y '-2,125' is ambiguous"),
        (PLAIN.replace("1700000001.5", ""), "line 3: t has no value"),
        (PLAIN.replace("1700000001.5", "1700000001500"), r"line 3: .* `t \(ms\)`"),
        (PLAIN.replace("t,x", "t,x (feet)"), "unit 'feet'"),
        (PLAIN.replace("y,yaw", "X,yaw"), "both mean x"),
        (PLAIN.replace("y,yaw", "north,yaw"), "gives no y"),
        (PLAIN.replace("image", "photo"), "no column `image` and no descriptors.npy"),
        (PLAIN.replace(".png", ".jpg"), "line 2: the image .* is not there"),
        ("\n".join([HEADER, *BODY.splitlines()[::-1]]), "sort the rows"),
    ],
    ids=lambda value: str(len(value)),
)
def test_a_bad_table_is_refused_with_line_and_cause(folder, content, words):
    with pytest.raises(InputError, match=words):
        frames_of(write(folder, content))


def test_one_missing_image_costs_one_frame(folder):
    (folder / NAMES[1]).unlink()
    assert numbers_of(frames_of(write(folder, PLAIN))) == [0, None, 2]


def test_teaching_leaves_out_bad_rows_and_repeating_keeps_them(tmp_path, caplog):
    rows = arc()
    rows[5, 1], rows[10, 0], rows[15, 0], rows[20, 0], rows[25, 1] = math.nan, 9, 2, 1e6, 500
    taught = frames_of(route(tmp_path, "t,x,y,yaw", rows))
    assert [frame.stamp for frame in taught] == [
        t for t in range(40) if t not in (5, 10, 15, 20, 25)
    ]
    assert not any(frame.jumped for frame in taught)
    assert taught[-1].descriptor == pytest.approx(np.array([79, 80]) / math.hypot(79, 80))
    for words in (
        "1 frame(s) left out for no position",
        "3 frame(s) left out for a stamp",
        "neighbours",
    ):
        assert words in caplog.text
    repeated = frames_of(tmp_path, teaching=False)
    assert [frame.stamp for frame in repeated] == list(rows[:, 0])
    assert [row for row, frame in enumerate(repeated) if frame.pose is None] == [5]
    assert [row for row, frame in enumerate(repeated) if frame.jumped] == [15, 21, 25, 26]


@pytest.mark.parametrize("teaching", [True, False])
def test_a_reset_and_a_restarted_clock_are_jumps(tmp_path, teaching):
    rows = np.vstack([arc(), arc() + np.array([40, 0, 0, 0]), arc()])
    frames = frames_of(route(tmp_path, "t,x,y,yaw", rows), teaching)
    assert [row for row, frame in enumerate(frames) if frame.jumped] == [40, 80]


def test_odometry_is_optional_when_repeating(tmp_path):
    frames = frames_of(route(tmp_path, "t", [0.0, 0.5]), teaching=False)
    assert [(frame.stamp, frame.pose) for frame in frames] == [(0.0, None), (0.5, None)]


def test_the_real_routes_open_whole(routes):
    for table in routes.glob("*/*/frames.csv"):
        frames = frames_of(table.parent, teaching="teach" in table.parent.name)
        assert len(frames) == len(table.read_text().splitlines()) - 1
        assert all(frame.pose and not frame.jumped for frame in frames)


def test_the_fingerprint_follows_content_and_settings(folder):
    seen = [open_source(write(folder, PLAIN)).fingerprint]
    assert open_source(folder).fingerprint == seen[0]
    seen.append(open_source(folder, camera=CameraSettings(bit_depth=12)).fingerprint)
    (folder / NAMES[1]).write_bytes(b"other")
    seen.append(open_source(folder).fingerprint)
    seen.append(open_source(write(folder, EUROPEAN + "\n")).fingerprint)
    assert len(set(seen)) == 4


def test_descriptors_load_neither_opencv_nor_rosbags(tmp_path):
    script = (
        "import sys; from mapnav_ros.io.sources import open_source;"
        "list(open_source(sys.argv[1]).frames());"
        "print(*{'cv2', 'rosbags', 'scipy', 'PIL'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, route(tmp_path, "t,x,y,yaw", arc())]
    assert subprocess.check_output(command).strip() == b""


@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f8", "i1"])
def test_descriptors_of_any_type_come_as_unit_float32(tmp_path, dtype):
    route(tmp_path, "t", [0, 1])
    np.save(tmp_path / "descriptors.npy", np.asfortranarray([[30, 40], [0, 0]], dtype))
    good, empty = (frame.descriptor for frame in frames_of(tmp_path, teaching=False))
    assert good.dtype == np.float32
    assert good == pytest.approx([0.6, 0.8])
    assert np.isnan(empty).all()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


class Marker:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_bad_descriptors_are_refused_and_never_unpickled(tmp_path):
    route(tmp_path, "t", [0, 1])
    marker, good = Marker(tmp_path / "unpickled"), npy(np.ones((2, 4)))
    for content, words in [
        (npy(np.array([[marker], [marker]])), "plain numbers"),
        (pickle.dumps(marker), "plain numbers"),
        (good[:-1], "not a whole"),
        (good.replace(b"(2, 4), }" + b" " * 11, b"(2, 400000000000), }"), "not a whole"),
        (npy(np.ones((3, 4))), "3 rows for 2 frames"),
        (npy(np.ones(2)), "shape"),
        (npy(np.ones((2, 4), complex)), "complex"),
        (npy(np.ones((2, 300_000), np.int8)), "over the limit"),
    ]:
        with pytest.raises(InputError, match=words):
            open_source(write(tmp_path, content, "descriptors.npy"))
    assert not marker.path.exists()


def test_a_huge_table_is_refused_unread(tmp_path):
    with (tmp_path / "frames.csv").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(InputError, match="over the limit of 128 MiB"):
        open_source(tmp_path)


def test_what_is_no_drive_is_explained(tmp_path):
    (tmp_path / "site" / "teach").mkdir(parents=True)
    route(tmp_path / "site" / "teach", "t", [0])
    write(tmp_path, "notes", "notes.txt")
    for name, words in [
        ("nowhere", "does not exist"),
        ("notes.txt", "not a drive"),
        ("site", "teach does"),
    ]:
        with pytest.raises(InputError, match=words):
            open_source(tmp_path / name)


def test_truth_is_matched_by_row_or_by_time(tmp_path):
    write(tmp_path, "T;X;Y;On Map\n0;0;0;TRUE\n1;1,5;0;1,0\n2;3;0;0\n", "Truth.CSV")
    by_row = read_truth(tmp_path, [0.0, 1.0, 2.0])
    assert (list(by_row.poses[:, 0]), list(by_row.on_map), by_row.marked) == (
        [0, 1.5, 3],
        [1, 1, 0],
        True,
    )
    by_time = read_truth(tmp_path, [0.5, 1.8, 9.0])
    assert by_time.poses[:, 0] == pytest.approx([0.75, 2.7, math.nan], nan_ok=True)
    assert list(by_time.on_map) == [True, False, False]
    assert not read_truth(write(tmp_path, "x,y\n0,0", "Truth.CSV"), [7.0]).marked


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "no truth.csv"),
        ("x,y\n0,0", "1 rows for 2 frames"),
        ("t,x,y\n50,0,0\n51,1,0", "never meet"),
        ("x,y,on_map\n0,0,1\n1,0,maybe", "line 3: on_map"),
    ],
)
def test_bad_truth_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read_truth(write(tmp_path, content, "truth.csv") if content else tmp_path, [5.0, 6.0])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("variant", ["utf-8", "utf-16", "thousands", "quoted thousands", "units"])
def test_mutated_tables_are_read_or_refused(folder, variant):
    write(folder, VARIANTS[variant])
    opened = 0
    for index, data in enumerate(mutations((folder / "frames.csv").read_bytes(), 250)):
        try:
            frames = frames_of(write(folder, data), teaching=index % 2 == 0)
            assert all(
                np.isfinite(frame.pose).all() for frame in frames if frame.pose or index % 2 == 0
            )
            numbers_of(frames)
            truth = read_truth(write(folder, data, "truth.csv"), np.divide(STAMPS, SECOND))
            assert np.isfinite(truth.poses[truth.on_map, :2]).all()
            opened += 1
        except InputError:
            pass
    assert opened


@pytest.mark.filterwarnings("ignore")
def test_mutated_descriptors_are_read_or_refused(tmp_path):
    route(tmp_path, "t", [0, 1])
    opened = 0
    for data in mutations(npy(np.ones((2, 16), np.float32)), 200):
        try:
            frames = frames_of(write(tmp_path, data, "descriptors.npy"), teaching=False)
        except InputError:
            continue
        opened += 1
        for length in (np.linalg.norm(frame.descriptor) for frame in frames):
            assert np.isnan(length) or length == pytest.approx(1)
    assert opened
