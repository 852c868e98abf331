"""sensor_msgs Image and CompressedImage, of rclpy or of rosbags, as 8-bit RGB or grey."""

import re
from typing import Any

import numpy as np

from mapnav_ros.arrays import Image
from mapnav_ros.errors import FrameError
from mapnav_ros.io.image_files import decode_packed, is_packed_image
from mapnav_ros.io.limits import check_image_size
from mapnav_ros.io.messages.pixels import LAYOUTS, Samples, layout_of, to_image
from mapnav_ros.settings.sources import AUTO, ENCODINGS, CameraSettings

KNOWN_LAYOUTS = {layout_of(encoding) for encoding in ENCODINGS}
DEPTH_LABELS = ("compresseddepth", "16uc1", "32fc1")
VIDEO_LABELS = {
    "H.264": r"[hx]\.?264|avc",
    "H.265": r"[hx]\.?265|hevc|hvc1",
    "AV1": r"av0?1",
    "VP8": r"vp0?8",
    "VP9": r"vp0?9|vpx",
    "Theora": r"theora",
    "MPEG": r"mpeg|mp4",
}
# An Annex B start code, then the header of a parameter set, a delimiter or a slice.
VIDEO_STARTS = {
    "H.265": rb"\x00{2,3}\x01[\x00\x02\x26\x28\x40\x42\x44\x46\x4e]\x01",
    "H.264": rb"\x00{2,3}\x01",
}
PLANES = {"nv12": 1.5, "nv21": 1.5, "nv24": 3.0}  # all the bytes, over those of brightness


def decode_image(message: Any, camera: CameraSettings) -> Image:
    """Return the image, which may share the message's memory. Raises FrameError."""
    if is_depth(message) and (camera.encoding == AUTO or "depth" in _label(message).lower()):
        raise FrameError(
            "encoding",
            f"{_label(message)!r} is a depth image; use the camera's colour or grey topic, "
            "or set `encoding` if the label is wrong, to mono16 for a thermal camera",
        )
    if hasattr(message, "format"):
        return _decode_compressed(bytes(message.data), message.format, camera)
    encoding = message.encoding if camera.encoding == AUTO else camera.encoding
    layout, sample_bytes = layout_of(encoding)
    if (layout, sample_bytes) not in KNOWN_LAYOUTS:
        _refuse_video(encoding, b"")
        raise FrameError(
            "encoding", f"the encoding {encoding!r} is unknown; set `encoding` to the real one"
        )
    check_image_size(message.width, message.height)
    if layout in PLANES:
        return _decode_planes(message, layout)
    return to_image(_samples(message, LAYOUTS[layout][0], sample_bytes), layout, camera.bit_depth)


def is_depth(message: Any) -> bool:
    """Tell whether a message is labelled as distances rather than light."""
    label = _label(message).lower()
    return any(word in label for word in DEPTH_LABELS)


def _decode_compressed(data: bytes, label: str, camera: CameraSettings) -> Image:
    """Decode by content. image_transport's label is "BEFORE; CODEC compressed GIVEN"."""
    if not is_packed_image(data):
        _refuse_video(label, data)
    before, _, rest = label.partition(";")
    return decode_packed(data, camera, before, rest.partition("compressed")[2])


def _refuse_video(label: str, data: bytes) -> None:
    """Raise FrameError if the label or the first bytes are those of a video codec."""
    named = (codec for codec, words in VIDEO_LABELS.items() if re.search(words, label, re.I))
    sniffed = (codec for codec, start in VIDEO_STARTS.items() if re.match(start, data))
    if codec := next(named, None) or next(sniffed, None):
        raise FrameError(
            "encoding",
            f"the messages are {codec} video, whose frames cannot be decoded one by one; use the "
            "camera's raw or JPEG topic, or decode and republish them as sensor_msgs/Image, with "
            "`ros2 run image_transport republish` or the decoder node of whatever encoded them",
        )


def _label(message: Any) -> str:
    return str(message.format if hasattr(message, "format") else message.encoding)


def _samples(message: Any, channels: int, sample_bytes: int) -> Samples:
    row_bytes = message.width * channels * sample_bytes
    rows = _rows(message, message.height, row_bytes, message.step or row_bytes)
    if sample_bytes == 2:  # the copy drops padding, which may be an odd number of bytes
        rows = np.ascontiguousarray(rows).view(">u2" if message.is_bigendian else "<u2")
    return rows if channels == 1 else rows.reshape(message.height, message.width, channels)


def _decode_planes(message: Any, layout: str) -> Image:
    """Decode a plane of brightness that is followed by one of interleaved colour."""
    height, width, step = message.height, message.width, message.step or message.width
    if step == width * PLANES[layout] and len(message.data) == step * height:
        step = width  # some drivers count both planes, so that step * height is the size
    if layout != "nv24":
        if height % 2 or width % 2:
            raise FrameError("encoding", f"{layout} has even sides, not {width} x {height}")
        return to_image(_rows(message, height * 3 // 2, width, step), layout, 0)
    # OpenCV lacks nv24, which is yuyv once each pixel is doubled.
    brightness = _rows(message, height, width, step).repeat(2, axis=1)
    colour = _rows(message, height, 2 * width, 2 * step, start=height * step)
    return np.ascontiguousarray(to_image(np.dstack([brightness, colour]), "yuyv", 0)[:, ::2])


def _rows(message: Any, count: int, row_bytes: int, step: int, start: int = 0) -> Samples:
    """View `count` rows of the message's bytes, without their padding."""
    size = f"{message.width} x {message.height}"
    if step < row_bytes:
        raise FrameError(
            "short buffer",
            f"a step of {step} bytes is too small for this {size} image; check `encoding`",
        )
    needed = start + step * (count - 1) + row_bytes
    if len(message.data) < needed:
        raise FrameError(
            "short buffer", f"this {size} image has {len(message.data)} of its {needed} bytes"
        )
    return np.ndarray((count, row_bytes), np.uint8, message.data, start, (step, 1))
