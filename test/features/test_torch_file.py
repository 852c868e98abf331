"""Reading tensors without torch, and without trusting the file."""

import os
import pickle
import tracemalloc

import numpy as np
import pytest

from mapnav_ros.errors import ModelError
from mapnav_ros.features.convert.torch_file import read_tensors
from support.checkpoints import View, mutations, torch_bytes

VALUES = np.arange(12, dtype=np.float32).reshape(3, 4)
both_formats = pytest.mark.parametrize("archive", [False, True])


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "weights.pth").write_bytes(data)
        return read_tensors(tmp_path / "weights.pth")

    return read


@both_formats
def test_views_and_half_precision(read, archive):
    upper_halves = (VALUES.view(np.uint32) >> 16).astype(np.uint16).view(np.float16)
    state = {
        "transposed": VALUES.T,
        "half": VALUES.astype(np.float16),
        "brain": View(upper_halves, kind="BFloat16Storage"),
        "column": View(VALUES, offset=1, shape=(3,), strides=(4,)),
    }
    found = read(torch_bytes(state, archive))
    for name, expected in zip(state, [VALUES.T, VALUES, VALUES, [1, 5, 9]], strict=True):
        np.testing.assert_array_equal(found[name], expected)
        assert found[name].dtype == np.float32


@both_formats
def test_no_checkpoint_can_run_code(read, tmp_path, archive):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    for data in (
        torch_bytes({"w": VALUES}, archive, extra=MakesAFolder()),
        pickle.dumps(MakesAFolder(), 2),
    ):
        with pytest.raises(ModelError, match="mkdir', which is code"):
            read(data)
    assert not (tmp_path / "ran").exists()


@both_formats
@pytest.mark.parametrize(
    "claims",
    [
        {"size": 1 << 40},
        {"size": 1 << 28},
        {"shape": (1 << 20, 1 << 20), "strides": (0, 0)},
        {"shape": (30, 4)},
        {"offset": 1},
        {"offset": -1},
        {"strides": (-4, 1)},
        {"values": VALUES[:0], "size": 0},
    ],
    ids=str,
)
def test_false_sizes_are_refused_before_memory_is_taken(read, archive, claims):
    view = View(VALUES)
    vars(view).update(claims)
    data = torch_bytes({"w": view}, archive)
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match="not a whole PyTorch checkpoint"):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "claim", [b"Nr\xff\xff\xff\x7f", b"B\xff\xff\xff\x7f", b"\x95" + b"\1" * 8 + b"N"]
)
def test_a_pickle_cannot_reserve_memory(read, claim):
    with pytest.raises(ModelError, match=r"impossible|expected \d+ bytes"):
        read(b"\x80\x02" + claim + b".")


@pytest.mark.filterwarnings("error")
@both_formats
def test_a_mutated_index_is_read_or_refused(read, archive):
    refused = 0
    for mutant in mutations(torch_bytes({"a": VALUES, "b": VALUES.T}, archive), 1000):
        try:
            assert all(values.dtype == np.float32 for values in read(mutant).values())
        except ModelError:
            refused += 1
    assert refused > 300
