"""The built-in model, with its real weights."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pytest

from mapnav_ros.arrays import unit
from mapnav_ros.errors import FrameError, InputError, ModelError, SettingError
from mapnav_ros.features.backbone_model import BackboneModel
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import fit_encoder, open_encoder
from mapnav_ros.features.images import grey, rgb
from mapnav_ros.features.netvlad import fit_clusters
from mapnav_ros.features.session import load_onnxruntime
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.graphs import chain
from support.networks import scene, write_echo

PLAIN, RUNTIME = FeatureSettings(), RuntimeSettings(threads=1)
SCENES = [scene(seed) for seed in range(8)]


@pytest.fixture(scope="module")
def encoder():
    return fit_encoder(SCENES, PLAIN, RUNTIME)


def local_features(image, quantized):
    model = BackboneModel(BACKBONES["lite0"], None, RUNTIME, quantized)
    return model.local_features(image).reshape(15 * 20, 112)


def test_the_descriptor_is_netvlad_of_the_local_features(encoder):
    features, centroids = local_features(SCENES[0], True).astype(float), encoder.spec.centroids
    assert (features.shape, centroids.shape) == ((15 * 20, 112), (32, 112))
    residuals = features[:, None] - centroids
    shares = np.exp(-encoder.spec.sharpness * np.square(residuals).sum(axis=2))
    shares /= shares.sum(axis=1, keepdims=True)
    expected = unit(unit(np.einsum("nk,nkd->kd", shares, residuals)).ravel())
    found = encoder.describe(SCENES[0])
    assert (found.dtype, encoder.length) == (np.float32, 3584)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_integers_give_the_features_that_floats_do():
    likeness = np.sum(local_features(SCENES[1], True) * local_features(SCENES[1], False), axis=1)
    assert likeness.mean() > 0.98


def test_the_nearest_centroid_outweighs_the_second_a_hundredfold():
    points = unit(np.random.default_rng(0).normal(size=(2000, 8))).astype(np.float32)
    centroids, sharpness = fit_clusters(points, 32)
    squares = np.sort(np.square(points[:, None] - centroids).sum(axis=2), axis=1)
    assert np.exp(sharpness * np.mean(squares[:, 1] - squares[:, 0])) == pytest.approx(100, 1e-3)


def test_fitting_is_repeatable_and_passes_over_blank_images(encoder):
    again = fit_encoder([np.zeros_like(SCENES[0]), *SCENES], PLAIN, RUNTIME)
    np.testing.assert_array_equal(again.spec.centroids, encoder.spec.centroids)
    with pytest.raises(InputError, match="no teach image can be used: the image is black"):
        fit_encoder([np.zeros_like(SCENES[0])], PLAIN, RUNTIME)


def test_a_long_drive_is_sampled_to_its_end_without_reading_it_all():
    read, small = [], scene(0, (32, 32))
    readers = (lambda frame=frame: read.append(frame) or small for frame in range(20_000))
    tiny = fit_encoder(readers, FeatureSettings(input_width=32, input_height=32), RUNTIME)
    assert len(read) < 700 and read[-1] > 19_500
    assert np.isfinite(tiny.describe(small)).all()  # fitted to fewer points than centroids


def test_a_map_carries_all_that_describing_needs(encoder):
    stored = decode_map(encode_map(chain((0, 0), (1, 0), model=encoder.spec))).model
    reopened = open_encoder(stored, PLAIN, RuntimeSettings())
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(reopened.describe, SCENES))
    np.testing.assert_allclose(found, [encoder.describe(image) for image in SCENES], atol=1e-6)


@pytest.mark.parametrize("size", [(640, 480), (1280, 720), (213, 160)])
def test_another_resolution_finds_the_same_place(encoder, size):
    taught = np.array([encoder.describe(image) for image in SCENES])
    likeness = np.array([encoder.describe(scene(seed, size)) for seed in range(8)]) @ taught.T
    assert likeness.diagonal().min() > likeness[~np.eye(8, dtype=bool)].max() + 0.2


def test_a_crop_hides_a_bonnet_and_travels_with_the_map():
    cropping = fit_encoder(SCENES[:2], FeatureSettings(crop_bottom=0.25), RUNTIME)
    bonnet = np.vstack([SCENES[0][:180], SCENES[5][180:]])
    repeating = open_encoder(cropping.spec, PLAIN, RUNTIME)
    np.testing.assert_array_equal(repeating.describe(bonnet), cropping.describe(SCENES[0]))
    other_camera = open_encoder(cropping.spec, FeatureSettings(crop_top=0.25), RUNTIME)
    mast = np.vstack([SCENES[5][:60], SCENES[0][:180]])
    np.testing.assert_array_equal(other_camera.describe(mast), cropping.describe(SCENES[0]))
    with pytest.raises(FrameError, match="blank"):  # a bonnet in view is no scene
        repeating.describe(np.vstack([0 * SCENES[0][:180], SCENES[5][180:]]))


def test_a_colour_camera_repeats_what_a_grey_one_taught():
    taught = fit_encoder([grey(SCENES[0]), rgb(grey(SCENES[1]))], PLAIN, RUNTIME)
    np.testing.assert_array_equal(taught.describe(SCENES[0]), taught.describe(grey(SCENES[0])))


def test_read_only_padded_and_mirrored_views_are_images(encoder):
    padded = np.frombuffer(np.pad(SCENES[0].reshape(240, -1), ((0, 0), (0, 5))).tobytes(), "u1")
    view = padded.reshape(240, -1)[:, :-5].reshape(240, 320, 3)
    for image in (view, SCENES[0][..., ::-1].copy()[..., ::-1]):
        np.testing.assert_array_equal(encoder.describe(image), encoder.describe(SCENES[0]))


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.full((48, 64), 90, np.uint8), "blank"),
        (np.empty((0, 64, 3), np.uint8), "bad image"),
        (np.ones((48, 64, 4), np.uint8), "bad image"),
        (np.ones((48, 64)), "bad image"),
    ],
)
def test_an_unusable_image_is_refused_with_its_cause(encoder, image, cause):
    with pytest.raises(FrameError) as refusal:
        encoder.describe(image)
    assert refusal.value.cause == cause


def test_another_model_or_input_is_refused_by_name(encoder, tmp_path):
    other = FeatureSettings(model=write_echo(tmp_path / "mine.onnx", [1, 3, 8, 8]))
    with pytest.raises(ModelError, match=r"efficientnet-lite0-netvlad .*, not mine\.onnx"):
        open_encoder(encoder.spec, other, RUNTIME)
    with pytest.raises(ModelError, match="made with input_width 320, not 640"):
        open_encoder(encoder.spec, FeatureSettings(input_width=640), RUNTIME)
    with pytest.raises(SettingError, match="input_normalization applies only to an ONNX file"):
        fit_encoder(SCENES, FeatureSettings(input_normalization="unit"), RUNTIME)
    with pytest.raises(SettingError, match="crop_top and crop_bottom must add up"):
        FeatureSettings(crop_top=0.5, crop_bottom=0.5)


@pytest.mark.parametrize(
    "change", [{"centroids": None}, {"centroids": np.zeros((32, 64))}, {"sharpness": -1.0}]
)
def test_centroids_that_cannot_be_ours_are_refused(encoder, change):
    with pytest.raises(ModelError, match="centroids do not fit"):
        open_encoder(replace(encoder.spec, **change), PLAIN, RUNTIME)


def test_a_missing_provider_is_named_with_its_package():
    if "OpenVINOExecutionProvider" in load_onnxruntime().get_available_providers():
        pytest.skip("OpenVINO is installed")
    with pytest.raises(ModelError, match="no openvino provider; install onnxruntime-openvino"):
        fit_encoder(SCENES, PLAIN, RuntimeSettings(provider="openvino"))


def test_weights_that_are_not_the_known_ones_are_refused():
    with pytest.raises(ModelError, match=r"damaged.*pip install"):
        replace(BACKBONES["lite0"].weights, file="__init__.py").locate()


def test_single_images_are_recognised_by_day_and_at_night(routes):
    def images(name):
        paths = sorted((routes / "gardens" / "images" / name).iterdir())
        return (cv2.imread(str(path))[..., ::-1] for path in paths)

    real = fit_encoder(images("day_right"), PLAIN, RUNTIME)
    taught = np.array([real.describe(image) for image in images("day_right")])
    for name, least in (("day_left", 0.92), ("night_right", 0.82)):
        found = [np.argmax(taught @ real.describe(image)) for image in images(name)]
        assert np.mean(np.abs(found - np.arange(len(taught))) <= 2) >= least
