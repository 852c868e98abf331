"""Each backbone with its real weights. The hub's are downloaded into its cache, once."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mapnav_ros.arrays import unit
from mapnav_ros.errors import ModelError
from mapnav_ros.features.backbone_model import BackboneModel
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import Encoder, fit_encoder, open_encoder
from mapnav_ros.features.images import grey
from mapnav_ros.features.matching import centre_patches, correlate_shift
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.graphs import chain
from support.networks import scene

pytestmark = pytest.mark.usefixtures("hub_weights")
every_backbone = pytest.mark.parametrize("name", BACKBONES)

RUNTIME = RuntimeSettings(threads=1)
SCENES = [scene(seed) for seed in range(4)]
# Channels 5, 133, ... of the first, a middle and the last cell of `pattern`, by transformers 5.27
# on torch 2.13: Dinov2Model, and ResNetModel with timm's weights.
CELLS = ([0, 7, 14], [0, 11, 19], slice(5, None, 128))
REFERENCE = {
    "resnet18": [
        [-0.04051, -0.01843, -0.0494, 0.00571, -0.00584],
        [0.01014, 0.01258, -0.01636, 0.03296, -0.00972],
        [-0.05119, 0.02453, -0.03605, 0.03642, -0.02071],
    ],
    "dinov2": [
        [0.03574, -0.00755, 0.0326, 0.00622, -0.01322, -0.07527],
        [0.03912, 0.02881, 0.00053, 0.03203, -0.04572, -0.03455],
        [-0.10984, -0.02921, -0.01149, -0.02001, -0.1133, -0.07827],
    ],
}


def pattern(width, height):
    y, x, colour = np.indices((height, width, 3))
    return ((x * x + 3 * x * y + 7 * y * y) // 64 * (colour + 1) % 256).astype(np.uint8)


@pytest.fixture(scope="module")
def model():
    return cache(lambda name: BackboneModel(BACKBONES[name], None, RUNTIME, quantized=True))


@pytest.fixture(scope="module")
def encoder():
    return cache(lambda name: fit_encoder(SCENES, FeatureSettings(model=name), RUNTIME))


@pytest.mark.parametrize("name", REFERENCE)
def test_the_graph_computes_what_transformers_does(model, name):
    image = pattern(*BACKBONES[name].input_size(4 / 3))
    floats = BackboneModel(BACKBONES[name], None, RUNTIME, quantized=False).local_features(image)
    np.testing.assert_allclose(floats[CELLS], REFERENCE[name], atol=2e-5)
    assert np.sum(floats * model(name).local_features(image), axis=2).mean() > 0.99


@every_backbone
def test_one_pass_gives_a_descriptor_and_patches(model, encoder, name):
    descriptor, patches = encoder(name).extract(SCENES[0])
    assert name in encoder(name).spec.name
    assert descriptor.shape == (encoder(name).length,) and len(descriptor) <= 4096
    assert (patches.shape, patches.dtype) == ((15, 20, 32), np.float32)
    assert encoder(name).cell_centres.shape == (15, 20, 2)


def test_a_wide_backbone_is_pooled_once_it_is_projected(model, encoder):
    spec = encoder("resnet18").spec
    projected = model("resnet18").local_features(SCENES[0]) @ spec.projection.astype(float)
    residuals = unit(projected - spec.centre).reshape(300, 1, 128) - spec.centroids
    shares = np.exp(-spec.sharpness * np.square(residuals).sum(axis=2))
    shares /= shares.sum(axis=1, keepdims=True)
    expected = unit(unit(np.einsum("nk,nkd->kd", shares, residuals)).ravel())
    descriptor, patches = encoder("resnet18").extract(SCENES[0])
    np.testing.assert_allclose(descriptor, expected, atol=1e-5)
    np.testing.assert_allclose(patches, projected[..., :32], atol=1e-5)


@every_backbone
def test_patches_find_a_shift_in_another_light(encoder, name):
    taught = [encoder(name).extract(image).patches for image in SCENES]
    moved = encoder(name).extract(grey(np.roll(SCENES[0], (-16, 56), axis=(0, 1))) // 2).patches
    centred = centre_patches(np.array([taught[0], moved]), np.mean(taught[1:], axis=0))
    centres = encoder(name).cell_centres
    pixels = correlate_shift(*centred) * (centres[1, 1] - centres[0, 0]) * (320, 240)
    np.testing.assert_allclose(pixels, (56, -16), atol=5)


@pytest.mark.parametrize("name", ["lite0", "resnet18"])
@pytest.mark.parametrize("width", [320, 321])
def test_a_cell_responds_most_at_its_centre(model, name, width):
    random, misses = np.random.default_rng(0), []
    image = random.integers(256, size=(96, width, 3), dtype=np.uint8)
    before, centres = model(name).local_features(image), BACKBONES[name].cell_centres(width)
    for left in range(128, 192, 4):
        changed = image.copy()
        changed[:, left : left + 4] = 255 - image[:, left : left + 4]
        response = np.square(model(name).local_features(changed) - before).sum(axis=(0, 2))
        misses.append(np.average(centres, weights=response) - (left + 2))
    assert abs(np.mean(misses)) < 3


@pytest.mark.parametrize(
    ("camera", "crop", "size"),
    [((1240, 376), 0.0, (480, 160)), ((640, 480), 0.5, (432, 176)), ((2000, 10), 0.0, (800, 96))],
)
def test_the_input_has_the_proportions_of_the_cropped_image(model, camera, crop, size):
    image = np.zeros(camera[::-1], np.uint8)
    spec = model("resnet18").spec(FeatureSettings(crop_bottom=crop), image)
    assert (spec.width, spec.height) == size


def test_a_side_that_is_no_whole_number_of_cells_works(model):
    for name in BACKBONES:
        spec = model(name).spec(FeatureSettings(input_width=75, input_height=33), SCENES[0])
        small = Encoder(model(name).fitted(spec, [SCENES[0][:33, :75]]), model(name))
        assert small.extract(SCENES[1]).patches.shape[:2] == small.cell_centres.shape[:2]


def test_a_map_names_its_model_and_refuses_another(encoder):
    spec = encoder("resnet18").spec
    stored = decode_map(encode_map(chain((0, 0), (1, 0), model=spec))).model
    reopened = open_encoder(stored, runtime=RUNTIME).describe(SCENES[0])
    np.testing.assert_array_equal(reopened, encoder("resnet18").describe(SCENES[0]))
    with pytest.raises(ModelError, match=r"resnet18-netvlad .*, not dinov2; leave model unset"):
        open_encoder(spec, FeatureSettings(model="dinov2"))


def test_only_lite0_works_without_a_projection(model, encoder):
    released = Encoder(replace(encoder("lite0").spec, projection=None), model("lite0"))
    descriptor, patches = released.extract(SCENES[0])
    assert patches is None and released.cell_centres is None
    np.testing.assert_array_equal(descriptor, encoder("lite0").describe(SCENES[0]))
    spec = encoder("resnet18").spec
    for projection in (None, spec.projection[:, :16], spec.projection[1:], 1e30 * spec.projection):
        with pytest.raises(ModelError, match="projection does not fit"):
            Encoder(replace(spec, projection=projection), model("resnet18"))
    with pytest.raises(ModelError, match="projection does not fit"):
        Encoder(replace(spec, centre=(0.0,)), model("resnet18"))
