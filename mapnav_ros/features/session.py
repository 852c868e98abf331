"""Opening a network in onnxruntime, on the chosen provider and within the thread limit."""

import importlib
import os
from pathlib import Path
from typing import Any

from mapnav_ros.errors import ModelError
from mapnav_ros.settings.features import RuntimeSettings

# Each choice's provider, and the package that brings it.
PROVIDERS = {
    "cpu": ("CPUExecutionProvider", "onnxruntime"),
    "cuda": ("CUDAExecutionProvider", "onnxruntime-gpu"),
    "tensorrt": ("TensorrtExecutionProvider", "onnxruntime-gpu"),
    "openvino": ("OpenVINOExecutionProvider", "onnxruntime-openvino"),
}
FATAL_ONLY = 4  # onnxruntime logs what it also raises


def load_onnxruntime() -> Any:
    """Import onnxruntime. Its recent builds report their use to Microsoft unless told not to."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    return importlib.import_module("onnxruntime")


def thread_count(runtime: RuntimeSettings) -> int:
    """Return the limit, or else the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(runtime.threads or cores or 1, cores or 1)


def open_session(graph: bytes | Path, name: str, runtime: RuntimeSettings) -> Any:
    """Return an InferenceSession, which several threads may run at once. Raises ModelError."""
    onnxruntime = load_onnxruntime()
    provider, package = PROVIDERS[runtime.provider]
    if provider not in onnxruntime.get_available_providers():
        raise ModelError(
            f"this onnxruntime has no {runtime.provider} provider; install {package} in its "
            "place, or set provider to cpu"
        )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = thread_count(runtime)
    options.log_severity_level = FATAL_ONLY
    # Idle threads would otherwise spin, on cores that the rest of the robot needs.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        session = onnxruntime.InferenceSession(
            graph if isinstance(graph, bytes) else str(graph),
            options,
            providers=[provider],
            enable_fallback=0,
        )
    except Exception as error:  # onnxruntime's errors share no other base
        raise ModelError(
            f"onnxruntime cannot load {name} on {runtime.provider} ({reason_of(error)}); give a "
            "whole ONNX file, such as `mapnav model import` makes from a checkpoint"
        ) from error
    session.disable_fallback()
    if provider not in session.get_providers():
        raise ModelError(
            f"onnxruntime's {runtime.provider} provider did not start; install the drivers and "
            f"libraries that {package} needs, or set provider to cpu"
        )
    return session


def reason_of(error: Exception) -> str:
    """Return an onnxruntime error on one line, without the codes that it starts with."""
    return " ".join(str(error).split(" : ", 3)[-1].split()).rstrip(".")
