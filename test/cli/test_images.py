"""The command from end to end on rendered images: in every kind of bag, and in folders."""

import json
from itertools import islice

import cv2
import numpy as np
import onnx
import onnx.parser
import pytest
from rosbags.convert import convert

from mapnav_ros.drive import Frame
from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.sim.drives import repeat_run, teach_run
from support.commands import (
    errors,
    info,
    mapnav,
    read_rows,
    refusal,
    road,
    write_map,
    write_table,
)

BUDGET = ("--landmarks", 16, "--alpha", 4)
SIZE, RATE = (160, 120), 2.5


def rendered(run, first, count):
    frames = islice(run.frames(SIZE), first, first + count)
    images = [(frame, frame.read_image()) for frame in frames]
    kept = [Frame(f.nanoseconds, f.pose, lambda image=image: image) for f, image in images]
    return kept, run.truth[first : first + count]


@pytest.fixture(scope="module")
def repeat():
    """At dusk, along the top street."""
    return rendered(repeat_run(RATE), 16, 20)


@pytest.fixture(scope="module")
def bags(tmp_path_factory, repeat):
    """Both drives as sqlite3 bags, the map, and the poses."""
    folder = tmp_path_factory.mktemp("bags")
    write_bag(folder / "teach", *rendered(teach_run(RATE), 52, 40))
    write_bag(folder / "repeat", *repeat)
    mapnav("map", folder / "teach", "-o", folder / "map", "--odom-topic", "/truth", *BUDGET)
    mapnav("localize", folder / "map", folder / "repeat", "-o", folder / "poses.csv")
    return folder


def write_folder(folder, frames):
    folder.mkdir()
    rows = [(frame.stamp, *frame.pose, f"{n}.png") for n, frame in enumerate(frames)]
    write_table(folder / "frames.csv", "t,x,y,yaw,image", rows)
    for frame, row in zip(frames, rows, strict=True):
        cv2.imwrite(str(folder / row[-1]), frame.read_image()[:, :, ::-1])
    return folder


def test_a_bag_is_mapped_and_another_localized_in_it(bags, repeat):
    frames, truth = repeat
    rows = read_rows(bags / "poses.csv")
    assert [float(row["t"]) for row in rows] == [frame.stamp for frame in frames]
    fixes = np.array([row["state"] == "tracking" for row in rows])
    assert fixes.sum() >= 12
    assert errors(rows, truth)[fixes].max() < 2
    model = info(bags / "map")["model"]
    assert model["name"] in mapnav("info", bags / "map").out
    assert len(model["digest"]) == 64


@pytest.mark.parametrize(
    ("suffix", "storage", "file"), [(".bag", "sqlite3", "*.bag"), ("", "mcap", "*/*.mcap")]
)
def test_ros1_and_mcap_bags_give_the_same_as_sqlite3(bags, tmp_path, suffix, storage, file):
    assert list(bags.glob("teach/*.db3"))
    teach, repeat = (tmp_path / f"{name}{suffix}" for name in ("teach", "repeat"))
    for copy in (teach, repeat):
        keep_all = dict.fromkeys(
            ("exclude_topics", "include_topics", "exclude_msgtypes", "include_msgtypes"), ()
        )
        convert([bags / copy.stem], copy, storage, 8, None, "file", None, None, **keep_all)
    assert len(list(tmp_path.glob(file))) == 2

    mapnav("map", teach, "-o", tmp_path / "map", "--odom-topic", "/truth", *BUDGET)
    assert info(tmp_path / "map")["landmarks"] == info(bags / "map")["landmarks"]
    assert (
        mapnav("localize", tmp_path / "map", repeat, "-o", "-").out
        == (bags / "poses.csv").read_text()
    )


def test_corrupt_blank_and_missing_frames_keep_their_rows_and_are_no_fixes(bags, repeat, tmp_path):
    folder = write_folder(tmp_path / "drive", repeat[0])
    (folder / "0.png").write_bytes(b"not a picture")
    cv2.imwrite(str(folder / "12.png"), np.zeros(SIZE[::-1], np.uint8))
    (folder / "13.png").write_bytes((folder / "13.png").read_bytes()[:500])
    (folder / "15.png").unlink()
    for method in ("tracked", "paper"):
        result = mapnav("localize", bags / "map", folder, "-o", tmp_path / "p", "--method", method)
        rows = read_rows(tmp_path / "p")
        states = [rows[row]["state"] for row in (0, 11, 12, 13, 14, 15, 19)]
        assert states == ["searching", "tracking", "lost", "lost", "tracking", "lost", "tracking"]
        assert len(rows) == 20 and np.isfinite(errors(rows, repeat[1])).all()
        assert "4 of 20 frames" in result.err


def test_images_are_refused_by_a_map_of_ready_descriptors(bags, tmp_path):
    site = write_map(tmp_path, road())
    assert "ready descriptors" in refusal(
        1, "localize", site, bags / "repeat", "-o", tmp_path / "p"
    )
    assert "ready descriptors" in refusal(1, "map", "--extend", site, bags / "teach")


def test_joining_odometry_without_aligning_it_gets_a_hint(bags, tmp_path):
    words = ("map", "--extend", bags / "map", bags / "repeat", "-o", tmp_path / "map")
    assert "add --close-loops" in mapnav(*words).err
    assert "add --close-loops" not in mapnav(*words, "--odom-topic", "/truth").err
    assert info(tmp_path / "map")["model"] == info(bags / "map")["model"]


def test_a_users_model_maps_and_localizes_and_no_other_will_do(bags, repeat, tmp_path):
    graph = onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["" : 13]>
        blur (float[1, 3, 48, 64] image) => (float[1, 576] descriptor) {
            coarse = AveragePool <kernel_shape = [4, 4], strides = [4, 4]> (image)
            descriptor = Flatten (coarse)
        }""")
    onnx.save(graph, tmp_path / "mine.onnx")
    mine, drive = ("--model", tmp_path / "mine.onnx"), bags / "repeat"
    mapnav("map", drive, "-o", tmp_path / "map", "--odom-topic", "/truth", *mine, *BUDGET)
    assert info(tmp_path / "map")["dimensions"] == 576
    mapnav("localize", tmp_path / "map", drive, "-o", tmp_path / "p", *mine)
    assert np.median(errors(read_rows(tmp_path / "p"), repeat[1])) < 1

    assert "mine" in refusal(1, "localize", tmp_path / "map", drive, "-o", "-")
    assert "mine" in refusal(1, "localize", bags / "map", drive, "-o", "-", *mine)
    assert "mine" in refusal(1, "map", "--extend", bags / "map", drive, *mine)


def test_evaluation_takes_its_truth_from_a_topic_and_draws_the_frames(bags, repeat, tmp_path):
    topics = ("--teach-topic", "/truth", "--truth-topic", "/truth")
    flags = ("-o", tmp_path, *topics, *BUDGET, "--matches", 12, 20)
    result = mapnav("evaluate", bags / "teach", bags / "repeat", *flags)
    (found,) = json.loads((tmp_path / "results.json").read_text())["repeats"]
    expected = np.median(errors(read_rows(bags / "poses.csv"), repeat[1]))
    assert found["runs"][-1]["median_m"] == pytest.approx(expected, abs=1e-3)
    page = cv2.imread(str(tmp_path / "repeat-worst.png"))
    for third in np.array_split(page[:, : page.shape[1] * 3 // 4], 3, axis=1):
        assert (third.min(axis=2) < 240).mean() > 0.4  # mostly photographs

    (drawn,) = tmp_path.glob("*-matches-*")
    assert drawn.name == "repeat-matches-12.png"
    picture = cv2.imread(str(drawn)).astype(int)
    green = picture[..., 1] > picture[..., 2] + 100
    assert min(half.sum() for half in np.array_split(green, 2, axis=1)) > 100
    assert "no matches to draw for frame 20" in result.err
