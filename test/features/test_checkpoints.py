"""Imported networks against an independent forward pass, and checkpoints that are wrong."""

import numpy as np
import onnx
import pytest
from scipy.io import savemat

from mapnav_ros.arrays import unit
from mapnav_ros.errors import ModelError
from mapnav_ros.features.convert.checkpoints import read_checkpoint
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support import checkpoints as saved
from support.commands import mapnav, refusal
from support.networks import scene

IMAGES = [scene(0, (96, 64)), scene(1, (96, 64))]


def imported(path, *flags):
    model = path.with_name("model.onnx")
    mapnav("model", "import", path, "-o", model, *flags)
    onnx.checker.check_model(str(model), full_check=True)
    features = FeatureSettings(model=str(model), input_width=96, input_height=64)
    encoder = fit_encoder([], features, RuntimeSettings(threads=1))
    return np.array([encoder.describe(image) for image in IMAGES])


def assert_same(found, expected):
    assert np.abs(expected[0] - expected[1]).max() > 0.01, "the network must see the image"
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(("whitening", "compress"), [(True, True), (True, False), (False, True)])
def test_the_papers_network(tmp_path, caplog, whitening, compress):
    net = saved.matlab_net(whitening)
    found = imported(saved.write_matlab(tmp_path / "net.mat", net, compress))
    assert_same(found, [saved.matlab_forward(net, image) for image in IMAGES])
    assert not caplog.records


@pytest.mark.parametrize("archive", [False, True])
@pytest.mark.parametrize(
    ("whitening", "bias", "rename"),
    [
        (False, False, lambda name: name),
        (False, True, lambda name: name.replace(".", ".module.", 1)),
        (True, False, lambda name: f"module.{name}"),
    ],
)
def test_pytorch_netvlad_and_patch_netvlad(tmp_path, archive, whitening, bias, rename):
    state, path = saved.torch_state(whitening, bias), tmp_path / "checkpoint.pth.tar"
    path.write_bytes(saved.torch_bytes({rename(k): v for k, v in state.items()}, archive))
    assert_same(imported(path), [saved.torch_forward(state, image) for image in IMAGES])


def test_a_shorter_descriptor_is_the_first_dimensions(tmp_path):
    net = saved.matlab_net()
    path = saved.write_matlab(tmp_path / "net.mat", net)
    expected = [unit(saved.matlab_forward(net, image)[:5]) for image in IMAGES]
    assert_same(imported(path, "--dimensions", 5), expected)
    words = ("model", "import", path, "-o", tmp_path / "other.onnx", "--dimensions", 13)
    assert "from 2 to 12" in refusal(2, *words)
    saved.write_matlab(path, saved.matlab_net(whitening=False))
    assert "no whitening" in refusal(2, *words)


def altered(**changes):
    state = {**saved.torch_state(whitening=True), **changes}
    return saved.torch_bytes({k: v for k, v in state.items() if v is not None}, archive=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "neither a MATLAB nor a PyTorch file"),
        (b"<html>Too many requests</html>", "neither a MATLAB nor a PyTorch file"),
        (b"MATLAB 7.3".ljust(124) + b"\x00\x02IM", "save it with -v7"),
        (altered()[:-200], "not a whole PyTorch checkpoint"),
        (altered(**{"encoder.2.weight": None}), "has no encoder.2.weight"),
        (altered(**{"WPCA.0.bias": None}), "has no WPCA.0.bias"),
        (altered(**{"pool.centroids": np.ones((4, 9), "f4")}), "(4, 9), not (4, 10)"),
        (altered(**{"encoder.0.bias": np.full(4, np.nan, "f4")}), "layer 0's bias holds NaN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_gets_one_line_and_no_output(tmp_path, content, cause):
    (tmp_path / "download").write_bytes(content)
    assert cause in refusal(1, "model", "import", tmp_path / "download", "-o", tmp_path / "m.onnx")
    assert not (tmp_path / "m.onnx").exists()


def test_a_missing_file_and_a_matlab_file_of_something_else(tmp_path):
    with pytest.raises(ModelError, match="No such file"):
        read_checkpoint(tmp_path / "other.mat")
    savemat(tmp_path / "other.mat", {"net": np.eye(3)})
    with pytest.raises(ModelError, match=r"it has no net\.layers\{1\}\.weights\{1\}"):
        read_checkpoint(tmp_path / "other.mat")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["legacy", "zip", "matlab", "packed matlab"])
def test_a_mutated_checkpoint_is_read_or_refused(tmp_path, kind):
    path = tmp_path / "mutant"
    if "matlab" in kind:
        data = saved.write_matlab(tmp_path / "n.mat", saved.matlab_net(), "packed" in kind)
        data = data.read_bytes()
    else:
        data = saved.torch_bytes(saved.torch_state(True, True), archive=kind == "zip")
    refused = 0
    for mutant in saved.mutations(data, 300):
        path.write_bytes(mutant)
        try:
            assert read_checkpoint(path).to_onnx()
        except ModelError:
            refused += 1
    assert refused > 50
