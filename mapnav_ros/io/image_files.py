"""JPEG, PNG and other packed images, measured from their headers before they are unpacked."""

import io
import re
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from PIL import (
    BmpImagePlugin,
    ImageFile,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    TiffImagePlugin,
)

from mapnav_ros.arrays import Image
from mapnav_ros.errors import FrameError
from mapnav_ros.io.limits import MAX_IMAGE_BYTES, check_image_size
from mapnav_ros.io.messages.pixels import LAYOUTS, Samples, layout_of, to_image
from mapnav_ros.settings.sources import CameraSettings

JPEG_START, JPEG_END = b"\xff\xd8", b"\xff\xd9"
PNG_START, PNG_END = b"\x89PNG\r\n\x1a\n", b"IEND"
PNG_FRAMING = 12  # bytes of a chunk: its length, its kind and its checksum
# OpenCV cannot read a header alone. Pillow can, and is slower at the rest.
HEADER_READERS: dict[bytes, Callable[[io.BytesIO], ImageFile.ImageFile]] = {
    JPEG_START: JpegImagePlugin.JpegImageFile,
    PNG_START: PngImagePlugin.PngImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"II*\0": TiffImagePlugin.TiffImageFile,
    b"MM\0*": TiffImagePlugin.TiffImageFile,
    **{b"P%d" % kind: PpmImagePlugin.PpmImageFile for kind in range(1, 7)},
}
JPEG_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
JPEG_NEXT_SCAN = (b"\xff\xc4", b"\xff\xda", b"\xff\xdb", b"\xff\xdd")


def read_image_file(path: Path, camera: CameraSettings) -> Image:
    """Read one image. Raises FrameError."""
    try:
        return decode_packed(read_packed(path), camera)
    except FrameError as error:
        raise FrameError(error.cause, f"{path}: {error}") from None


def read_packed(path: Path) -> bytes:
    """Return an image file's bytes."""
    try:
        if not path.is_file():
            raise FrameError("missing", "there is no such image; check its path")
        if path.stat().st_size > MAX_IMAGE_BYTES:
            limit = MAX_IMAGE_BYTES >> 20
            raise FrameError("too large", f"the file is over the limit of {limit} MiB")
        return path.read_bytes()
    except OSError as error:
        raise FrameError("unreadable", f"the image cannot be read: {error.strerror}") from None


def decode_packed(data: bytes, camera: CameraSettings, before: str = "", given: str = "") -> Image:
    """Unpack an image.

    Where they are known, `before` is the encoding that the camera named, and `given` is what that
    was converted to for packing.
    """
    check_image_size(*packed_size(data))
    samples = unpack(data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    labelled, packed, real = (layout_of(name)[0] for name in (before, given, camera.encoding))
    if samples.ndim == 2:
        layout = real if real in LAYOUTS else labelled or packed
        demosaiced = labelled.startswith("bayer") and packed == "mono"
        is_mosaic = layout.startswith("bayer") and layout in LAYOUTS and not demosaiced
        return to_image(samples, layout if is_mosaic else "mono", camera.bit_depth)
    # The packer believed the label, so a wrong one has swapped red and blue.
    mislabelled = {labelled[:3], real[:3]} == {"rgb", "bgr"}
    layout = "rgb" if packed.startswith("rgb") != mislabelled else "bgr"
    return to_image(samples, layout, camera.bit_depth)


def is_packed_image(data: bytes) -> bool:
    """Tell whether the data begins as one of the formats that can be unpacked."""
    return data.startswith(tuple(HEADER_READERS))


def packed_size(data: bytes) -> tuple[int, int]:
    """Return width and height from the header of a packed image that seems whole."""
    reader = next((read for start, read in HEADER_READERS.items() if data.startswith(start)), None)
    if reader is None:
        raise FrameError("corrupt", "the data is not a JPEG, PNG, PNM, BMP or TIFF image")
    file = io.BytesIO(data)
    try:
        size = reader(file).size
    except Exception:  # Pillow's readers raise many kinds
        raise _damaged() from None
    if data.startswith(JPEG_START) and not _scan_is_whole(data, file.tell()):
        raise _damaged()
    if data.startswith(PNG_START) and not _chunks_fit(data):
        raise _damaged()
    return size


def unpack(data: bytes, flags: int) -> Samples:
    """Unpack an image whose size has been checked, into OpenCV's order of channels."""
    try:
        samples = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        raise _damaged() from None
    if samples is None:
        raise _damaged()
    if samples.dtype not in (np.uint8, np.uint16):
        raise FrameError("encoding", f"the image holds {samples.dtype}; save it in 8 or 16 bits")
    return samples


def _scan_is_whole(data: bytes, start: int) -> bool:
    """Check a JPEG's markers, since OpenCV paints what is missing grey and reports success."""
    marker = JPEG_MARKER.search(data, start)
    if marker is None:
        return False
    return marker[0] == JPEG_END or (marker[0] in JPEG_NEXT_SCAN and JPEG_END in data[start:])


def _chunks_fit(data: bytes) -> bool:
    """Check a PNG's lengths, since OpenCV allocates what a chunk claims before it reads it."""
    at, kind = len(PNG_START), b""
    while at < len(data) and kind != PNG_END:
        kind = data[at + 4 : at + 8]
        at += PNG_FRAMING + int.from_bytes(data[at : at + 4], "big")
    return at <= len(data)


def _damaged() -> FrameError:
    return FrameError("corrupt", "the image is damaged or cut short")
