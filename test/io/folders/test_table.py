"""frames.csv and truth.csv as people have them: untidy, wrong or damaged."""

import unicodedata

import numpy as np
import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.settings.sources import CameraSettings
from support.recordings import SECOND, frames_of, mutations, numbers_of, save_pictures
from support.route_folders import write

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


def test_the_fingerprint_follows_content_and_settings(folder):
    seen = [open_source(write(folder, PLAIN)).fingerprint]
    assert open_source(folder).fingerprint == seen[0]
    seen.append(open_source(folder, camera=CameraSettings(bit_depth=12)).fingerprint)
    (folder / NAMES[1]).write_bytes(b"other")
    seen.append(open_source(folder).fingerprint)
    seen.append(open_source(write(folder, EUROPEAN + "\n")).fingerprint)
    assert len(set(seen)) == 4


def test_a_huge_table_is_refused_unread(tmp_path):
    with (tmp_path / "frames.csv").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(InputError, match="over the limit of 128 MiB"):
        open_source(tmp_path)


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
