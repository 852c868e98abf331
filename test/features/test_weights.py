"""Getting weights, and what a robot is told when it has none and no network."""

import hashlib
import select
from dataclasses import replace

import pytest

from mapnav_ros.errors import DownloadError, ModelError
from mapnav_ros.features import download
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import fit_encoder, open_encoder, pending_download
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.commands import mapnav, refusal
from support.hub import cut_off
from support.networks import scene

WEIGHTS, RUNTIME = BACKBONES["resnet18"].weights, RuntimeSettings(threads=1)
SMALL = {"input_width": 64, "input_height": 48}
CONFIG_DIGEST = "a15887d36094642dbffa237f2c7b66101d7f8ab704c45981b9fafb107cd99d28"


def fitted(**settings):
    return fit_encoder([scene(0)], FeatureSettings(**SMALL, **settings), RUNTIME).spec


def was_asked(hub):
    return bool(select.select([hub], [], [], 0)[0])


@pytest.fixture(autouse=True)
def shipped_default(monkeypatch):
    monkeypatch.delenv("MAPNAV_DEFAULT_MODEL")


def test_weights_in_the_cache_need_no_network(hub_weights, monkeypatch, tmp_path):
    with cut_off(monkeypatch, tmp_path, hanging=True) as hub:
        (tmp_path / "hub").symlink_to(hub_weights["resnet18"].parents[3])
        assert "resnet18" in (spec := fitted()).name
        assert pending_download(spec, FeatureSettings()) == ""
        assert mapnav("model", "fetch").out.startswith(f"resnet18: {tmp_path}")
        assert not was_asked(hub)


def test_a_fetched_folder_serves_a_robot_that_has_nothing_else(hub_weights, monkeypatch, tmp_path):
    folder = tmp_path / "my models"
    mapnav("model", "fetch", "-o", folder)
    (file,) = folder.iterdir()
    assert hashlib.sha256(file.read_bytes()).hexdigest() == WEIGHTS.digest
    with cut_off(monkeypatch, tmp_path, hanging=True) as hub:
        spec = fitted(model_folder=str(folder))
        assert pending_download(spec, FeatureSettings()) == "resnet18"
        assert open_encoder(spec, FeatureSettings(model_folder=str(folder))).spec is spec
        assert not was_asked(hub)


@pytest.mark.parametrize("fault", ["missing", "truncated", "wrong"])
def test_a_bad_file_in_a_folder_names_the_command_that_cures_it(hub_weights, tmp_path, fault):
    file = tmp_path / "resnet18.safetensors"
    if fault == "truncated":
        file.write_bytes(hub_weights["resnet18"].read_bytes()[:-1])
    elif fault == "wrong":
        file.symlink_to(hub_weights["dinov2"])
    with pytest.raises(ModelError, match=f"run `mapnav model fetch resnet18 -o {tmp_path}`"):
        fitted(model_folder=str(tmp_path))
    mapnav("model", "fetch", "resnet18", "-o", tmp_path)
    assert WEIGHTS.locate(tmp_path) == file
    assert BACKBONES["dinov2"].weights.locate() == hub_weights["dinov2"]


def test_a_download_shows_a_bar_is_checked_and_replaces_a_damaged_file(
    monkeypatch, tmp_path, capsys
):
    """This downloads the repository's small config.json, as if that were the weights."""
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("mapnav_ros.features.weights.HUB_FILE", "config.json")
    with pytest.raises(DownloadError, match="wrong checksum"):
        WEIGHTS.locate()
    assert "downloading resnet18:   0%|" in capsys.readouterr().err
    small = replace(WEIGHTS, digest=CONFIG_DIGEST)
    small.locate().write_text("cut sh")
    with pytest.raises(ModelError, match=r"truncated.*run `mapnav model fetch resnet18`"):
        small.locate()
    assert small.fetch(None) == small.locate()


def test_a_network_that_hangs_ends_in_the_cure(monkeypatch, tmp_path):
    monkeypatch.setattr(download, "PATIENCE", 1.0)
    monkeypatch.setenv("HF_HUB_ETAG_TIMEOUT", "100000")
    cure = r"no answer for 1 s.*`mapnav model fetch dinov2`"
    with cut_off(monkeypatch, tmp_path, hanging=True), pytest.raises(DownloadError, match=cure):
        fitted(model="dinov2")


def test_only_an_unset_model_falls_back_to_lite0(monkeypatch, tmp_path, caplog):
    with cut_off(monkeypatch, tmp_path):
        assert "lite0" in fitted().name
        assert "mapping with lite0" in caplog.text and "mapnav model fetch resnet18" in caplog.text
        with pytest.raises(DownloadError, match="refused"):
            fitted(model="resnet18")


def test_fetch_refuses_what_it_cannot_do(tmp_path, monkeypatch):
    assert "choose from resnet18, dinov2, lite0" in refusal(2, "model", "fetch", "vgg")
    (tmp_path / "file").touch()
    assert "cannot write" in refusal(1, "model", "fetch", "-o", tmp_path / "file")
    assert "requires a CHECKPOINT" in refusal(2, "model", "import")
    monkeypatch.setenv("MAPNAV_DEFAULT_MODEL", "vgg")
    assert "MAPNAV_DEFAULT_MODEL must be one of" in refusal(2, "model", "fetch")
