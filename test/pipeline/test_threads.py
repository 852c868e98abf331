"""The thread limit, in a process of its own since it lasts."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import mapnav_ros
from mapnav_ros.pipeline.threads import BLAS_VARIABLES, OTHER_VARIABLES

VARIABLES = BLAS_VARIABLES + OTHER_VARIABLES

SCRIPT = """
import os, numpy
{before}
from mapnav_ros.pipeline.threads import limit_threads
limit_threads({limit})
import cv2, scipy.linalg, threadpoolctl
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
threads = len(os.listdir("/proc/self/task"))
image = numpy.indices((960, 1280)).sum(axis=0).astype("u1")
encoder = fit_encoder([image], FeatureSettings(), RuntimeSettings(threads={limit}))
blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
print(blas, cv2.getNumThreads(), 1 + len(os.listdir("/proc/self/task")) - threads)
"""


@pytest.mark.skipif(sys.platform != "linux" or os.cpu_count() < 2, reason="counts Linux threads")
@pytest.mark.parametrize(("limit", "before"), [(1, ""), (1, "import cv2, scipy.linalg"), (0, "")])
def test_blas_opencv_and_onnxruntime_obey_whenever_they_were_loaded(limit, before):
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(limit=limit, before=before)],
        env={name: value for name, value in os.environ.items() if name not in VARIABLES},
        cwd=Path(mapnav_ros.__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    assert [int(count) > 1 for count in result.stdout.split()] == [False, limit == 0, limit == 0]
