"""Every camera: each encoding is packed here by its definition, and must decode to the scene."""

import struct
import tracemalloc
import zlib

import cv2
import numpy as np
import pytest

from mapnav_ros.errors import FrameError
from mapnav_ros.features.images import is_blank
from mapnav_ros.io.image_files import packed_size
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.settings.sources import ENCODINGS, CameraSettings
from support.recordings import compressed_image, mutations, raw_image

AUTO = CameraSettings()
HEIGHT, WIDTH = 24, 32
ROWS, COLUMNS = np.mgrid[:HEIGHT, :WIDTH]
SCENE = np.dstack([230 - COLUMNS, 120 + ROWS, 20 + ROWS + COLUMNS]).astype(np.uint8)
GREY = SCENE[..., 0]
SAME_AS = {
    "8UC1": "mono8",
    "8UC3": "bgr8",
    "8UC4": "bgra8",
    "yuv422": "uyvy",
    "yuv422_yuy2": "yuyv",
}


def mosaic(tile):
    channel = np.array(["rgb".index(colour) for colour in tile]).reshape(2, 2)
    return SCENE[ROWS, COLUMNS, channel[ROWS % 2, COLUMNS % 2]]


def planes(encoding):
    """The rows of bytes of an 8-bit encoding, plane by plane."""
    to_yuv = [[65.481, 128.553, 24.966], [-37.797, -74.203, 112], [112, -93.786, -18.214]]
    y, u, v = np.rint(SCENE / 255 @ np.transpose(to_yuv) + [16, 128, 128]).transpose(2, 0, 1)
    pairs = {"y": y[:, ::2], "Y": y[:, 1::2], "u": u[:, ::2], "v": v[:, ::2]}
    if encoding in ("uyvy", "yuyv"):
        return [np.dstack([pairs[part] for part in {"uyvy": "uyvY", "yuyv": "yuYv"}[encoding]])]
    if encoding.startswith("nv"):
        half = {"nv12": np.dstack([u, v])[::2, ::2], "nv21": np.dstack([v, u])[::2, ::2]}
        return [y, half.get(encoding, np.dstack([u, v]))]
    if encoding.startswith("bayer"):
        return [mosaic(encoding[6:10])]
    order = encoding.rstrip("168").replace("mono", "r")
    return [np.dstack([SCENE, 0 * GREY])[..., ["rgba".index(part) for part in order]]]


def message(encoding, padding=0, big_endian=0, bits=16):
    data, steps = b"", []
    for plane in planes(SAME_AS.get(encoding, encoding)):
        if encoding.endswith("16"):
            plane = np.rint(plane / 255 * (2**bits - 1)).astype(">u2" if big_endian else "<u2")
        else:
            plane = plane.astype(np.uint8)
        pad = b"\xff" * padding * (2 if encoding == "nv24" and steps else 1)
        data += b"".join(row.tobytes() + pad for row in plane)
        steps.append(plane[0].nbytes + len(pad))
    return raw_image(data, WIDTH, HEIGHT, encoding, steps[0], big_endian)


def packed(extension, samples=SCENE[..., ::-1], *options):
    return cv2.imencode(extension, samples, options)[1].tobytes()


def assert_shows(image, scene, tolerance):
    assert image.dtype == np.uint8
    assert image.shape == scene.shape
    assert np.abs(image.astype(int) - scene).max() <= tolerance


def cause_of(message, camera=AUTO):
    with pytest.raises(FrameError) as refusal:
        decode_image(message, camera)
    return refusal.value.cause


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_scene(encoding, padding):
    exact = encoding.startswith(("rgb", "bgr", "mono", "8UC"))
    scene = GREY if encoding in ("mono8", "mono16", "8UC1") else SCENE
    for big_endian in (0, 1):
        image = decode_image(message(encoding, padding, big_endian), AUTO)
        assert_shows(image, scene, 0 if exact else 4)


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize("big_endian", [0, 1])
def test_sixteen_bits_that_use_fewer(bits, big_endian):
    assert_shows(decode_image(message("mono16", 3, big_endian, bits), AUTO), GREY, 0)
    assert_shows(decode_image(message("bgr16", 3, big_endian, bits), AUTO), SCENE, 0)


def test_a_set_bit_depth_keeps_a_dark_frame_dark():
    image = decode_image(message("mono16", bits=10), CameraSettings(bit_depth=12))
    assert_shows(image, GREY / 4, 1)


@pytest.mark.parametrize("encoding", ["rgb8", "mono8"])
def test_the_common_encodings_are_not_copied(encoding):
    sent = message(encoding, padding=4)
    assert np.shares_memory(decode_image(sent, AUTO), sent.data)


@pytest.mark.parametrize(
    ("encoding", "step"), [("nv21", WIDTH * 3 // 2), ("nv24", WIDTH * 3), ("rgb8", 0)]
)
def test_steps_as_some_drivers_count_them(encoding, step):
    sent = message(encoding)
    sent.step = step
    assert_shows(decode_image(sent, AUTO), SCENE, 4)


def test_the_override_corrects_a_label():
    for real, label in [("rgb8", "bgr8"), ("bayer_grbg8", "mono8"), ("yuyv", "16UC1")]:
        sent = message(real)
        sent.encoding = label
        assert_shows(decode_image(sent, CameraSettings(encoding=real)), SCENE, 4)
    swapped = compressed_image(packed(".png", SCENE), "bgr8; png compressed bgr8")
    assert_shows(decode_image(swapped, CameraSettings(encoding="rgb8")), SCENE, 0)


@pytest.mark.parametrize("label", ["rgb8; jpeg compressed bgr8", "jpg", "jpeg", "png", ""])
def test_compressed_images_go_by_their_content(label):
    assert_shows(decode_image(compressed_image(packed(".png"), label), AUTO), SCENE, 0)
    assert_shows(decode_image(compressed_image(packed(".jpg"), label), AUTO), SCENE, 6)


@pytest.mark.parametrize(
    "data",
    [
        packed(".jpg") + bytes(100),
        packed(".jpg", SCENE[..., ::-1], cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        packed(".jpg", SCENE[..., ::-1], cv2.IMWRITE_JPEG_RST_INTERVAL, 1),
        packed(".png", SCENE[..., ::-1].astype(np.uint16) * 16),
        packed(".png", cv2.cvtColor(SCENE, cv2.COLOR_RGB2BGRA)),
        *(packed(extension) for extension in (".bmp", ".ppm", ".tiff")),
    ],
    ids=["padded", "progressive", "restarts", "12 bits", "alpha", "bmp", "ppm", "tiff"],
)
def test_less_usual_compressed_images(data):
    assert_shows(decode_image(compressed_image(data), AUTO), SCENE, 6)


def test_a_compressed_bayer_image_is_demosaiced():
    sent = compressed_image(packed(".png", mosaic("gbrg")), "bayer_gbrg8; png compressed ")
    assert_shows(decode_image(sent, AUTO), SCENE, 4)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_short_buffer_is_refused(encoding):
    sent = message(encoding)
    sent.data = sent.data[:-1]
    assert cause_of(sent) == "short buffer"


def test_what_is_no_camera_image_is_refused():
    assert cause_of(raw_image(bytes(8), 2, 2, "16UC1", 4)) == "encoding"
    assert cause_of(raw_image(bytes(8), 2, 2, "h264", 4)) == "encoding"
    assert cause_of(raw_image(bytes(12), 3, 2, "nv21", 3)) == "encoding"
    assert cause_of(raw_image(b"", 0, 0, "rgb8", 0)) == "empty"
    assert cause_of(raw_image(bytes(99), 4, 4, "rgb8", 4)) == "short buffer"
    assert cause_of(compressed_image(packed(".png"), "16UC1; compressedDepth")) == "encoding"
    assert cause_of(compressed_image(b"")) == "corrupt"


@pytest.mark.parametrize("extension", [".jpg", ".png"])
def test_a_picture_that_is_cut_anywhere_is_refused(extension):
    data = packed(extension)
    for size in range(0, len(data) - 12, 13):
        assert cause_of(compressed_image(data[:size])) == "corrupt"


def test_a_jpeg_with_noise_in_its_scan_is_refused():
    data = packed(".jpg")
    assert cause_of(compressed_image(data[:-40] + b"\xff\x7e" + data[-38:])) == "corrupt"


def test_a_huge_image_is_refused_by_its_header():
    png, jpeg = packed(".png"), packed(".jpg")
    fields = b"IHDR" + struct.pack(">II", 20_000, 20_000) + png[24:29]
    png = png[:12] + fields + struct.pack(">I", zlib.crc32(fields)) + png[33:]
    sides = jpeg.index(b"\xff\xc0") + 5
    jpeg = jpeg[:sides] + struct.pack(">HH", 20_000, 20_000) + jpeg[sides + 4 :]
    tracemalloc.start()
    assert cause_of(compressed_image(png)) == cause_of(compressed_image(jpeg)) == "too large"
    assert cause_of(raw_image(bytes(9), 2**31, 2**31, "rgb8", 0)) == "too large"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize("chunk", [b"IDAT", b"IEND"])
def test_a_png_that_claims_gigabytes_is_refused_by_its_header(chunk):
    data = packed(".png", SCENE[:8, :8])
    assert packed_size(data + b"padding") == (8, 8)
    at = data.index(chunk)
    with pytest.raises(FrameError, match="damaged"):
        packed_size(data[: at - 4] + b"\x7f\xff\xff\xff" + data[at:])


@pytest.mark.filterwarnings("ignore:::PIL")
@pytest.mark.parametrize("extension", [".jpg", ".png", ".ppm", ".bmp", ".tiff"])
def test_mutated_pictures_decode_or_are_refused(extension):
    refused = 0
    for data in mutations(packed(extension, SCENE[:8, :8]), 150):
        try:
            assert decode_image(compressed_image(data), AUTO).dtype == np.uint8
        except FrameError:
            refused += 1
    assert refused


def test_mutated_fields_decode_or_are_refused():
    random, decoded = np.random.default_rng(0), 0
    for _ in range(3000):
        width, height, step = map(int, random.choice([0, 1, 2, 3, 4, 6, 16, 48, 2**32 - 1], 3))
        data = random.bytes(random.choice([0, 5, 64, 1000]))
        sent = raw_image(
            data, width, height, str(random.choice(ENCODINGS)), step, random.integers(2)
        )
        try:
            assert decode_image(sent, AUTO).shape in [(height, width), (height, width, 3)]
            decoded += 1
        except FrameError:
            pass
    assert decoded > 100


@pytest.mark.parametrize("setting", ["auto", "bayer_grbg8"])
def test_a_bayer_image_that_was_made_grey_is_not_demosaiced(setting):
    sent = compressed_image(packed(".png", GREY), "bayer_rggb8; png compressed mono8")
    assert_shows(decode_image(sent, CameraSettings(encoding=setting)), GREY, 0)


@pytest.mark.parametrize(
    ("samples", "label"),
    [
        (SCENE, "rgb8; png compressed rgb8"),
        (SCENE, "bgr8; png compressed rgb8"),
        (SCENE[..., ::-1], "bayer_rggb8; png compressed bgr8"),
        (mosaic("rggb"), "bayer_rggb8; png compressed bayer_rggb8"),
    ],
)
def test_what_follows_the_semicolon_says_what_was_packed(samples, label):
    assert_shows(decode_image(compressed_image(packed(".png", samples), label), AUTO), SCENE, 4)


@pytest.mark.parametrize(
    ("label", "start", "codec"),
    [
        ("h264", b"", "H.264"),
        ("bgr8; hevc_nvenc", b"", "H.265"),
        ("av1", b"", "AV1"),
        ("vp9", b"", "VP9"),
        ("jpeg", b"\0\0\0\1\x67\x42", "H.264"),
        ("", b"\0\0\0\1\x40\1", "H.265"),
    ],
)
def test_a_video_codec_is_named(label, start, codec):
    with pytest.raises(FrameError, match=f"{codec} video.*republish"):
        decode_image(compressed_image(start + bytes(range(1, 99)), label), AUTO)


def thermal(counts):
    counts = np.rint(counts).astype("<u2")
    height, width = counts.shape
    return decode_image(raw_image(counts.tobytes(), width, height, "mono16", 2 * width), AUTO)


HEAT = cv2.resize(np.random.default_rng(0).random((9, 12)), (160, 120))


@pytest.mark.parametrize(("floor", "span"), [(29000, 300), (8000, 60), (16200, 300), (60000, 3000)])
def test_a_narrow_range_is_stretched_without_flicker(floor, span):
    counts = floor + span * HEAT
    image = thermal(counts)
    assert np.corrcoef(image.ravel(), HEAT.ravel())[0, 1] > 0.99
    assert image.std() > 40

    disturbed = counts - 150  # the sensor drifts, a pixel dies, and something hot comes by
    disturbed[0, 0], disturbed[50:70, 60:75] = 0, 65535
    assert np.median(np.abs(thermal(disturbed).astype(int) - image)) <= 5


def test_the_stretch_sets_in_gradually():
    spreads = [thermal(20000 + span * HEAT).std() for span in np.geomspace(1000, 30000, 300)]
    assert np.abs(np.diff(np.log(spreads))).max() < 0.1


@pytest.mark.parametrize("noise", [0, 1, 20])
@pytest.mark.parametrize("shape", [(60, 80), (240, 320)])
def test_a_covered_thermal_camera_stays_blank(noise, shape):
    counts = np.random.default_rng(0).normal(29000, noise, shape)
    counts[5, 5] = 65535
    assert is_blank(thermal(counts))


def test_a_thermal_image_that_is_labelled_as_depth_needs_the_setting():
    sent = compressed_image(packed(".png", GREY.astype(np.uint16) * 257), "16UC1; png compressed ")
    assert cause_of(sent) == "encoding"
    assert_shows(decode_image(sent, CameraSettings(encoding="mono16")), GREY, 0)
