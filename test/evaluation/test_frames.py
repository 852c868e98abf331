import numpy as np

from mapnav_ros.evaluation.frames import worst_frames


def test_the_worst_frames_come_from_different_stretches():
    errors = np.full(100, np.nan)
    errors[[10, 11, 12, 50, 90]] = 8, 9, 7, 20, 0.5
    assert worst_frames(errors) == [50, 11, 90]
    assert worst_frames(np.arange(100.0)) == [99, 94, 89, 84, 79]
    assert worst_frames(np.full(3, np.nan)) == []
