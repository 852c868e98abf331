"""truth.csv, matched to the frames of a drive."""

import math

import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.truth import read_truth
from support.route_folders import write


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
