"""Sizes that no real input reaches. Each is checked before the memory is taken."""

from mapnav_ros.errors import FrameError

MAX_IMAGE_PIXELS = 64_000_000
MAX_IMAGE_SIDE = 32_000
MAX_IMAGE_BYTES = 512 << 20  # an image file, or one message of a bag
MAX_CHUNK_BYTES = 1 << 30  # one chunk of a bag, unpacked
MAX_UNPACK_RATIO = 1000  # for a bag compressed as a whole, once it passes MAX_CHUNK_BYTES
MAX_TEXT_BYTES = 128 << 20  # a table or a pose file
MAX_YAML_BYTES = 64 << 10
MAX_DESCRIPTOR_LENGTH = 1 << 18
MAX_FLOOR_PLAN_CELLS = 400_000_000
MAX_COORDINATE = 1e9  # m


def check_image_size(width: int, height: int) -> None:
    """Refuse an image that is empty or over the limit."""
    if width <= 0 or height <= 0:
        raise FrameError("empty", f"the image is {width} x {height} pixels; check the camera")
    if width * height > MAX_IMAGE_PIXELS or max(width, height) > MAX_IMAGE_SIDE:
        raise FrameError(
            "too large",
            f"the image is {width} x {height} pixels, over the limit of "
            f"{MAX_IMAGE_PIXELS // 10**6} megapixels and {MAX_IMAGE_SIDE} a side; scale it down",
        )
