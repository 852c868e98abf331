"""Networks that users bring: what they are fed, and how a wrong one is refused."""

import numpy as np
import onnx
import pytest

from mapnav_ros.arrays import unit
from mapnav_ros.errors import FrameError, ModelError
from mapnav_ros.features.encoder import fit_encoder, open_encoder
from mapnav_ros.features.graph import Graph
from mapnav_ros.features.images import grey
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.networks import scene, write_echo

RUNTIME = RuntimeSettings(threads=1)
IMAGE = scene(0, (48, 32))
IMAGENET = (IMAGE / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
SIZE = {"input_width": 48, "input_height": 32}


def encoder_of(model, **settings):
    return fit_encoder([], FeatureSettings(model=str(model), **settings), RUNTIME)


def planar(pixels):
    return pixels.transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("shape", "dtype", "settings", "fed"),
    [
        (["n", 3, 32, 48], "f4", {}, planar(IMAGENET)),  # as MegaLoc and MixVPR
        ([1, "h", "w", 1], "f4", SIZE, grey(IMAGE) / 255),  # as MobileNetVLAD
        ([1, 1, 32, 48], "f4", {"input_normalization": "signed"}, grey(IMAGE) / 127.5 - 1),
        ([1, 32, 48, 3], "u1", {}, IMAGE),
        ([3, 32, 48], "f2", {}, planar(IMAGENET)),
        ([1, 3, 32, 48], "f8", {"input_channels": "bgr"}, planar(IMAGENET[..., ::-1])),
        ([1, 3, 32, 48], "u1", {"input_channels": "grey"}, np.stack([grey(IMAGE)] * 3)),
        (list("nhwc"), "f4", {"input_layout": "nhwc", **SIZE}, IMAGENET),
    ],
)
def test_the_input_is_read_from_the_graph_or_set(tmp_path, shape, dtype, settings, fed):
    model = write_echo(tmp_path / "echo.onnx", shape, dtype)
    spec = encoder_of(model, **settings).spec
    for repeating in (FeatureSettings(model=model), FeatureSettings(model=model, **settings)):
        found = open_encoder(spec, repeating, RUNTIME).describe(IMAGE)
        np.testing.assert_allclose(found, unit(fed.ravel() / 1.0), atol=5e-5)


def test_a_guessed_scaling_is_announced_and_a_noted_one_is_not(tmp_path, caplog):
    notes = {"input_normalization": "signed", "input_width": "48", "input_height": "64"}
    model = write_echo(tmp_path / "noted.onnx", [1, 3, "h", "w"], notes=notes)
    spec = encoder_of(model, input_height=32).spec
    assert (spec.width, spec.height, spec.std, caplog.text) == (48, 32, (127.5,), "")
    encoder_of(write_echo(tmp_path / "bare.onnx", [1, 3, 32, 48]))
    assert "taking input_normalization to be imagenet" in caplog.text


def test_of_several_outputs_the_vector_is_the_descriptor(tmp_path):
    graph = Graph()
    pixels = graph.input("pixels", [1, 3, 32, 48])
    graph.output("local", pixels, [1, 3, 32, 48])
    graph.output("global", graph.add("GlobalAveragePool", pixels), [1, 3, 1, 1])
    (tmp_path / "two.onnx").write_bytes(graph.serialize())
    found = encoder_of(tmp_path / "two.onnx").describe(IMAGE)
    np.testing.assert_allclose(found, unit(IMAGENET.mean(axis=(0, 1))), atol=1e-4)


def test_a_model_is_known_by_its_weights_and_not_by_its_name(tmp_path):
    spec = encoder_of(write_echo(tmp_path / "a.onnx", [1, 3, 32, 48])).spec
    copy = FeatureSettings(model=write_echo(tmp_path / "copy.onnx", [1, 3, 32, 48]))
    assert open_encoder(spec, copy, RUNTIME).spec is spec
    other = FeatureSettings(model=write_echo(tmp_path / "b.onnx", [1, 3, 32, 48], gain=2))
    with pytest.raises(ModelError, match=r"made with the model a\.onnx \(\w+\), not b\.onnx"):
        open_encoder(spec, other, RUNTIME)
    with pytest.raises(ModelError, match=r"a\.onnx .* not the built-in .* set model to that file"):
        open_encoder(spec, FeatureSettings(), RUNTIME)


def test_weights_in_a_file_beside_the_model_count_too(tmp_path):
    path = write_echo(tmp_path / "split.onnx", [1, 3, 32, 48])
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="w", size_threshold=0)
    before = encoder_of(path).spec.digest
    (tmp_path / "w").write_bytes(np.float32(3).tobytes())
    assert encoder_of(path).spec.digest != before


@pytest.mark.parametrize(
    ("network", "settings", "cause"),
    [
        ({"shape": [1, 128]}, {}, "not one image"),
        ({"shape": [8, 3, 32, 48]}, {}, "not one image"),
        ({"shape": [1, 3, 32, 48], "dtype": "i8"}, {}, "not one image"),
        ({"shape": [1, 4, 32, 48]}, {}, "no rgb image in nchw order"),
        ({"shape": [1, 3, 32, 48]}, {"input_width": 64}, "fixes input_width at 48, not 64"),
        ({"shape": [1, 3, 32, 100_000]}, {}, "over the limit of 4096"),
        ({"shape": [1, 3, "h", "w"]}, {}, "gives no descriptor of 2 to"),
        ({"shape": [1, 3, 32, 48], "notes": {"input_width": "wide"}}, {}, "bad metadata"),
        ({"shape": [1, 3, 32, 48], "dtype": "u1"}, {"input_normalization": "unit"}, "takes bytes"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(tmp_path, network, settings, cause):
    with pytest.raises(ModelError, match=cause):
        encoder_of(write_echo(tmp_path / "odd.onnx", **network), **settings)


def test_a_size_that_the_network_fails_on_is_reported_at_once(tmp_path, capfd):
    graph = Graph()
    flat = graph.add("Reshape", graph.input("pixels", [1, 3, "h", "w"]), np.array([1, 3 * 32 * 48]))
    graph.output("global", flat, [1, "n"])
    (tmp_path / "picky.onnx").write_bytes(graph.serialize())
    with pytest.raises(ModelError, match=r"fails on a 640 x 480 rgb image .* set input_width"):
        encoder_of(tmp_path / "picky.onnx")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("gain", [0.0, np.nan])
def test_zero_or_nan_is_no_descriptor(tmp_path, gain):
    with pytest.raises(FrameError, match="zero or NaN"):
        encoder_of(write_echo(tmp_path / "dead.onnx", [1, 3, 32, 48], gain=gain)).describe(IMAGE)


def test_a_missing_cut_or_foreign_file_is_refused_quietly(tmp_path, capfd):
    path = tmp_path / "model.onnx"
    with pytest.raises(ModelError, match="there is no model file"):
        encoder_of(path)
    write_echo(path, [1, 3, 32, 48])
    for content in (b"", path.read_bytes()[:100], b"\x80\x02 a checkpoint"):
        path.write_bytes(content)
        with pytest.raises(ModelError, match=r"cannot load .* `mapnav model import`"):
            encoder_of(path)
    assert capfd.readouterr() == ("", "")
