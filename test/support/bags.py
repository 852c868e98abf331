"""What the tests of bags ask of a recorded drive."""

import pytest

from mapnav_ros.io.bags.reader import Bag
from support.recordings import numbers_of

ALL = list(range(20))


def storage_of(path):
    return Bag(path).files[0]


def assert_is_the_drive(frames, numbers=ALL):
    assert numbers_of(frames) == numbers
    assert [frame.pose.x for frame in frames] == pytest.approx([n / 5 + 0.05 for n in numbers])
    assert not any(frame.jumped for frame in frames)
