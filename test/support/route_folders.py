"""Route folders to read in tests."""

import numpy as np


def write(folder, content, name="frames.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def route(folder, header, rows):
    """A folder of descriptors with these columns."""
    np.savetxt(folder / "frames.csv", rows, "%.12g", ",", header=header, comments="")
    np.save(folder / "descriptors.npy", np.arange(1, 2 * len(rows) + 1).reshape(-1, 2))
    return folder


def arc(count=40, turn=4.0, radius=10.0):
    """Rows of t, x, y and yaw, with yaw not wrapped."""
    yaw = np.linspace(0, turn, count)
    return np.column_stack(
        [np.arange(count), radius * np.sin(yaw), radius * (1 - np.cos(yaw)), yaw]
    )
