"""One limit on the threads of every numerical library."""

import os
import sys

from threadpoolctl import threadpool_limits

# Read once, by a library that is loaded later. Clarabel's pool is Rayon's.
BLAS_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
OTHER_VARIABLES = ("OPENCV_FOR_THREADS_NUM", "RAYON_NUM_THREADS")


def limit_threads(count: int) -> None:
    """Hold OpenCV and Clarabel to `count` threads from now on. Zero sets no limit.

    BLAS gets one whatever the count: the matrices here are small, and on a busy CPU its threads
    wait for each other many times longer than they work. onnxruntime takes its limit from
    `RuntimeSettings`, as each network is opened.
    """
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))
    threadpool_limits(1)
    if count == 0:
        return
    count = min(count, os.cpu_count() or 1)
    os.environ.update(dict.fromkeys(OTHER_VARIABLES, str(count)))
    if opencv := sys.modules.get("cv2"):
        opencv.setNumThreads(count)
