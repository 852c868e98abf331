"""Which topics of a bag were latched."""

import sqlite3

import pytest
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.typesys import Stores, get_typestore

from mapnav_ros.io.bags.files import listed_as_latched
from mapnav_ros.io.bags.reader import Bag
from support.recordings import STORE, drive_messages, make, record

STRING = "std_msgs/msg/String"


def offer(durability):
    never = QosTime(0, 0)
    reliable, automatic = QosReliability.RELIABLE, QosLiveliness.AUTOMATIC
    return Qos(QosHistory.KEEP_LAST, 1, reliable, durability, never, never, automatic, never, False)


def latched_topics(path):
    return [topic.name for topic in Bag(path).topics.values() if topic.latched]


@pytest.mark.parametrize("version", [8, 9], ids=["numbers", "words"])
@pytest.mark.parametrize("storage", rosbag2.StoragePlugin)
def test_a_topic_is_latched_if_any_of_its_publishers_was(tmp_path, storage, version):
    volatile, kept = offer(QosDurability.VOLATILE), offer(QosDurability.TRANSIENT_LOCAL)
    offers = {"/both": [volatile, kept], "/kept": [kept], "/plain": [volatile], "/unknown": []}
    with rosbag2.Writer(tmp_path / "bag", version=version, storage_plugin=storage) as writer:
        for name, qos in offers.items():
            topic = writer.add_connection(name, STRING, typestore=STORE, offered_qos_profiles=qos)
            writer.write(topic, 1, STORE.serialize_cdr(make("std_msgs/String", name), STRING))
    assert latched_topics(tmp_path / "bag") == ["/both", "/kept"]
    assert listed_as_latched(tmp_path / "bag") == {"/both", "/kept"}


def test_ros_1_latching(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        for name, latching in {"/kept": 1, "/plain": 0, "/unknown": None}.items():
            topic = writer.add_connection(name, STRING, typestore=store, latching=latching)
            writer.write(topic, 1, bytes(4))
    assert latched_topics(tmp_path / "old.bag") == ["/kept"]


def test_a_bag_from_before_qos_was_recorded_opens(tmp_path):
    (file,) = record(tmp_path / "bag", drive_messages(2)).glob("*.db3")
    database = sqlite3.connect(file, isolation_level=None)
    database.execute("ALTER TABLE topics DROP COLUMN offered_qos_profiles")
    database.close()
    assert [topic.latched for topic in Bag(file).topics.values()] == [False, False]


def test_a_bag_that_lost_its_metadata_still_knows(tmp_path):
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        qos = [offer(QosDurability.TRANSIENT_LOCAL)]
        topic = writer.add_connection("/kept", STRING, typestore=STORE, offered_qos_profiles=qos)
        writer.write(topic, 1, STORE.serialize_cdr(make("std_msgs/String", ""), STRING))
    (tmp_path / "bag/metadata.yaml").unlink()
    assert latched_topics(tmp_path / "bag") == ["/kept"]
