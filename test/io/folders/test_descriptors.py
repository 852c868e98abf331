"""descriptors.npy: any type of number, and nothing else."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.detect import open_source
from support.recordings import frames_of, mutations
from support.route_folders import arc, route, write


def test_descriptors_load_neither_opencv_nor_rosbags(tmp_path):
    script = (
        "import sys; from mapnav_ros.io.detect import open_source;"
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
