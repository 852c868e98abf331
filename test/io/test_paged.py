"""Arrays on disk are read whole, yet never resident whole."""

from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.io import paged
from mapnav_ros.io.folders.route import map_descriptors

MAPPINGS = Path("/proc/self/smaps")


def resident_bytes(path):
    return 1024 * int(MAPPINGS.read_text().split(str(path))[1].split("Rss:")[1].split()[0])


@pytest.mark.skipif(not MAPPINGS.exists(), reason="only Linux says which pages are resident")
@pytest.mark.parametrize("picks", [range(4000), np.arange(4000).reshape(-1, 50)])
def test_rows_that_were_read_do_not_stay_resident(tmp_path, monkeypatch, picks):
    monkeypatch.setattr(paged, "RESIDENT_BYTES", 1 << 20)
    saved, path = np.arange(4000 * 2048, dtype=np.float32).reshape(4000, -1), tmp_path / "rows.npy"
    np.save(path, saved)
    rows = map_descriptors(path, len(saved))
    assert all(np.array_equal(rows[pick], saved[pick]) for pick in picks)
    assert resident_bytes(path) < saved.nbytes / 4
