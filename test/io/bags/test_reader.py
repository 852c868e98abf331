"""Bag files of every kind: whole, split, compressed, cut short or damaged."""

import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.bags import compression
from mapnav_ros.io.bags.messages import deserialize
from mapnav_ros.io.bags.reader import Bag
from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.pose import Pose
from support.bags import ALL, assert_is_the_drive, storage_of
from support.recordings import (
    BAG_KINDS,
    SECOND,
    STORE,
    drive_messages,
    frames_of,
    mutations,
    numbered,
    numbers_of,
    record,
)


@pytest.mark.parametrize("kind", BAG_KINDS)
def test_every_kind_of_bag_gives_the_drive(tmp_path, kind, caplog):
    path = record(tmp_path / "drive", drive_messages(), kind).rename(tmp_path / "drive #1?")
    files = sorted(tmp_path.rglob("*"))
    source = open_source(path, teaching=True)
    assert (source.count, source.from_odometry, source.frame_id) == (20, True, "odom")
    assert_is_the_drive(list(source.frames()))
    assert_is_the_drive(list(source.frames()))
    assert_is_the_drive(frames_of(path, teaching=False))
    assert sorted(tmp_path.rglob("*")) == files
    for metadata in tmp_path.rglob("metadata.yaml"):
        metadata.unlink()
    assert_is_the_drive(frames_of(path))
    assert_is_the_drive(frames_of(storage_of(path)))
    assert not caplog.text


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_written_topic_by_topic_is_read_in_time_order(tmp_path, kind, monkeypatch):
    monkeypatch.setattr("mapnav_ros.io.bags.sqlite.BLOCK_BYTES", 2000)
    bag = Bag(record(tmp_path / "bag", sorted(drive_messages(), key=lambda entry: entry[0]), kind))
    times = [message.nanoseconds for message in bag.messages(list(bag.topics.values()))]
    assert times == [time for _, time, _ in drive_messages()]


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap-file"])
def test_a_split_bag_is_one_drive(tmp_path, kind):
    messages, folder = list(drive_messages()), tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        file = storage_of(record(tmp_path / f"split_{part}", messages[5 * part :][:5], kind))
        shutil.move(file, folder)
    assert_is_the_drive(frames_of(folder))


def test_a_missing_part_is_named(tmp_path, caplog):
    metadata = record(tmp_path / "bag", drive_messages()) / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.db3", "- bag.db3\n  - bag_1.db3"))
    assert_is_the_drive(frames_of(metadata))
    assert "lacks bag_1.db3" in caplog.text


@pytest.mark.parametrize("kind", [kind for kind in BAG_KINDS if kind != "mcap-message"])
def test_a_truncated_bag_gives_what_it_holds(tmp_path, kind, caplog):
    path = record(tmp_path / "bag", drive_messages(side=32 if "bz2" in kind else 256), kind)
    data, file = storage_of(path).read_bytes(), storage_of(path)
    for share in (0.5, 0.8):
        file.write_bytes(data[: int(share * len(data))])
        caplog.clear()
        frames = frames_of(path)
        assert share * 20 - 5 <= len(frames) < 20
        assert_is_the_drive(frames, ALL[: len(frames)])
        assert caplog.text.count("is truncated") == 1


def test_the_open_chunk_of_a_killed_ros1_recorder_is_read(tmp_path, caplog):
    path = record(tmp_path / "bag", drive_messages(), "ros1", chunk_bytes=1 << 20)
    data = path.read_bytes()
    at = data.index(b"size=") + 5
    size = data[at : at + 4]
    end = data.index(size, at + 4) + 4 + int.from_bytes(size, "little")
    active = tmp_path / "drive.bag.active"
    active.write_bytes(data[:end].replace(size, bytes(4), 2))
    assert_is_the_drive(frames_of(active))
    assert "is truncated" in caplog.text


def test_the_log_of_a_killed_sqlite_recorder_is_read(tmp_path):
    file = storage_of(record(tmp_path / "bag", drive_messages()))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(file.parent, tmp_path / "killed")
    assert_is_the_drive(frames_of(tmp_path / "killed"))


def mcap_record(kind, body):
    return struct.pack("<BQ", kind, len(body)) + body


def mcap_text(*texts):
    return b"".join(struct.pack("<I", len(text)) + text.encode() for text in texts)


def mcap_chunk(packed, size, name):
    return mcap_record(
        6,
        struct.pack("<16xQI", size, 0) + mcap_text(name) + struct.pack("<Q", len(packed)) + packed,
    )


def mcap_records():
    """The drive with no chunks, indexes or summary, as rosbag2's `fastwrite` preset has it."""
    data, numbers = b"", {}
    for topic, time, message in drive_messages():
        kind = message.__msgtype__
        if topic not in numbers:
            number = numbers[topic] = len(numbers) + 1
            data += mcap_record(3, struct.pack("<H", number) + mcap_text(kind, "ros2msg", ""))
            data += mcap_record(4, struct.pack("<HH", number, number) + mcap_text(topic, "cdr", ""))
        fields = struct.pack("<HIQQ", numbers[topic], 0, time, time)
        data += mcap_record(5, fields + bytes(STORE.serialize_cdr(message, kind)))
    return data


def mcap_file(path, records):
    magic = b"\x89MCAP0\r\n"
    path.write_bytes(
        magic + mcap_record(1, mcap_text("ros2", "")) + records + mcap_record(2, bytes(20)) + magic
    )
    return path


def test_mcap_without_chunks_or_with_lz4_and_no_index(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("mapnav_ros.io.bags.record_file.BLOCK_BYTES", 3000)
    records = mcap_records()
    assert_is_the_drive(frames_of(mcap_file(tmp_path / "loose.mcap", records)))
    chunk = mcap_chunk(compression.lz4.frame.compress(records), len(records), "lz4")
    assert_is_the_drive(frames_of(mcap_file(tmp_path / "lz4.mcap", chunk)))
    assert not caplog.text


@pytest.mark.parametrize(
    ("claimed", "words"), [(1 << 40, "over the limit"), (1000, "larger than it claims")]
)
def test_a_chunk_that_unpacks_hugely_is_refused_in_little_memory(tmp_path, claimed, words):
    path = mcap_file(
        tmp_path / "huge.mcap",
        mcap_chunk(compression.zstd.compress(bytes(1 << 20)) * 4096, claimed, "zstd"),
    )
    tracemalloc.start()
    with pytest.raises(InputError, match=words):
        Bag(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_file_that_unpacks_hugely_is_refused_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(compression, "MAX_CHUNK_BYTES", 1 << 20)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path = tmp_path / "huge.db3.zstd"
    path.write_bytes(compression.zstd.compress(bytes(1 << 24)))
    with pytest.raises(InputError, match="1000 times its size"):
        Bag(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_long_bag_streams(tmp_path):
    path = record(tmp_path / "bag", drive_messages(120, side=512), "mcap")
    source = open_source(path, teaching=True)
    tracemalloc.start()
    assert numbers_of(source.frames()) == list(range(120))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < storage_of(path).stat().st_size / 4


def test_what_only_has_a_bags_name_is_refused(tmp_path):
    for name, content, words in [("a.bag", b"", "empty"), ("a.mcap", b"<html>", "no ROS bag")]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=words):
            open_source(tmp_path / name)
    with closing(sqlite3.connect(tmp_path / "a.db3")) as database:
        database.executescript("CREATE TABLE topics (id); CREATE VIEW messages AS SELECT 1")
    with pytest.raises(InputError, match="not a bag"):
        open_source(tmp_path / "a.db3")


@pytest.mark.parametrize("name", ["aruco_images.bag", "nav2_turtlebot.mcap"])
def test_the_real_bags_read_as_rosbags_reads_them(samples, name):
    bag = Bag(samples / name)
    ours = [(m.topic.name, m.nanoseconds) for m in bag.messages(list(bag.topics.values()))]
    with AnyReader([samples / name]) as reader:
        assert ours == [(connection.topic, time) for connection, time, _ in reader.messages()]


def test_a_written_bag_reads_back(tmp_path):
    colour = np.dstack([numbered(1), numbered(2), numbered(3)])
    frames = [
        Frame(0, Pose(1, 2, 0.5), lambda: colour),
        Frame(SECOND, Pose(2, 2, -3), lambda: numbered(4)),
    ]
    write_bag(tmp_path / "bag", frames, truth=np.array([[5.0, 6, 1], [6, 6, 2]]))
    for written, read in zip(frames, frames_of(tmp_path / "bag"), strict=True):
        assert (read.nanoseconds, *read.pose) == pytest.approx((written.nanoseconds, *written.pose))
        assert np.array_equal(read.read_image(), written.read_image())
    assert read_truth(tmp_path / "bag", [0.5]).poses[0] == pytest.approx([5.5, 6, 1.5])
    with pytest.raises(InputError, match="exists already"):
        write_bag(tmp_path / "bag", frames)


def test_ros1_messages_come_out_as_cdr(tmp_path):
    bag = Bag(record(tmp_path / "bag", drive_messages(), "ros1"))
    *_, last = bag.messages([bag.pose_topic()])
    assert deserialize(last.cdr, last.topic.kind).pose.pose.position.x == 3.9


@pytest.mark.parametrize("kind", BAG_KINDS)
def test_mutated_bags_are_read_or_refused(tmp_path, kind):
    file, opened = storage_of(record(tmp_path / "bag", drive_messages(4), kind)), 0
    for index, data in enumerate(mutations(file.read_bytes(), 100)):
        file.write_bytes(data)
        try:
            frames = frames_of(file, teaching=index % 2 == 0)
        except InputError:
            continue
        opened += 1
        assert all(
            np.isfinite(frame.pose).all() for frame in frames if frame.pose or index % 2 == 0
        )
        numbers_of(frames)
    assert opened
