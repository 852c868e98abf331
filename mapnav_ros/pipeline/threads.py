"""One limit on the threads of every numerical library."""

import os
import sys

from threadpoolctl import threadpool_limits

# Read once, by a library that is loaded later. Clarabel's pool is Rayon's.
VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
    "RAYON_NUM_THREADS",
)


def limit_threads(count: int) -> None:
    """Hold BLAS, OpenCV and Clarabel to `count` threads from now on. Zero sets no limit.

    onnxruntime takes its limit from `RuntimeSettings`, as each network is opened.
    """
    if count == 0:
        return
    count = min(count, os.cpu_count() or 1)
    os.environ.update(dict.fromkeys(VARIABLES, str(count)))
    threadpool_limits(count)
    if opencv := sys.modules.get("cv2"):
        opencv.setNumThreads(count)
