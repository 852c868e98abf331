"""The MATLAB reader, against files that scipy writes."""

import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from mapnav_ros.errors import ModelError
from mapnav_ros.features.convert import mat_file
from support.checkpoints import mutations

BLOCK = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
CONTENT = {
    "s": {"block": BLOCK, "cells": np.array([np.int16(-3), "text", np.eye(2)], object)},
    "records": np.array([(1.0,), (2.0,)], [("value", float)]),
    "nothing": np.empty((0, 0)),
}


@pytest.mark.parametrize("compress", [False, True])
def test_numbers_cells_and_structs(tmp_path, compress):
    savemat(tmp_path / "a.mat", CONTENT, do_compression=compress)
    found = mat_file.read_variables(tmp_path / "a.mat")
    np.testing.assert_array_equal(found["s"]["block"], BLOCK)
    number, text, matrix = found["s"]["cells"]
    assert (number.item(), text, matrix.tolist()) == (-3, None, [[1, 0], [0, 1]])
    assert [record["value"].item() for record in found["records"]] == [1, 2]
    assert found["nothing"].size == 0


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    packed = zlib.compress(struct.pack("<II", 14, 3 << 30))
    header = b"MATLAB".ljust(124) + b"\0\1IM"
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(ModelError, match="over the limit of 2 GiB"):
        mat_file.read_variables(tmp_path / "a.mat")
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_BYTES", 100_000)
    savemat(tmp_path / "a.mat", dict.fromkeys("ab", np.zeros(10_000)), do_compression=True)
    with pytest.raises(ModelError, match="over the limit"):
        mat_file.read_variables(tmp_path / "a.mat")


def test_a_mutated_file_is_read_or_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", CONTENT)
    refused = 0
    for mutant in mutations(path.read_bytes(), 2000):
        path.write_bytes(mutant)
        try:
            mat_file.read_variables(path)
        except ModelError:
            refused += 1
    assert 500 < refused < 2000
