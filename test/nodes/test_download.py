"""Nodes whose weights are not there yet, on a network that hangs."""

from dataclasses import replace

from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.graphs import chain
from support.hub import cut_off
from support.networks import scene
from support.ros import CHEAP, ERROR, WARN, Robot, frames_of, teach


def test_the_localizer_downloads_off_its_callbacks_and_names_the_cure(tmp_path, monkeypatch):
    lite0, resnet = (
        fit_encoder([scene(0)], FeatureSettings(), RuntimeSettings()),
        BACKBONES["resnet18"],
    )
    model = replace(lite0.spec, name=resnet.model_name, digest=resnet.weights.digest)
    save_map(chain((0, 0), (1, 0), model=model), tmp_path / "site.mapnav")
    with cut_off(monkeypatch, tmp_path, hanging=True) as hub, Robot(tmp_path) as robot:
        localizer = robot.start("localizer", map_path=tmp_path / "site.mapnav")
        assert robot.await_status("localizer_node", "downloading resnet18")["level"] == WARN
        robot.await_report()
        hub.close()
        status = robot.await_status("localizer_node", "run `mapnav model fetch resnet18`")
        assert status["level"] == ERROR and "downloading" not in status["message"]
        assert robot.release(localizer).stop() == 0


def test_the_mapper_says_that_it_downloads_and_then_maps_with_lite0(tmp_path, monkeypatch):
    monkeypatch.setenv("MAPNAV_DEFAULT_MODEL", "resnet18")
    path, options = tmp_path / "site.mapnav", {"method": "uniform", "landmarks": 10, **CHEAP}
    with cut_off(monkeypatch, tmp_path, hanging=True) as hub, Robot(tmp_path) as robot:
        mapper = robot.start("mapper", map_path=path, build_after=1.0, **options)
        robot.teach(frames_of(teach(), true_poses=True)[:10])
        assert robot.await_status("mapper_node", "downloading resnet18")["state"] == "building"
        hub.close()
        assert "downloading" not in robot.await_status("mapper_node", "built")["message"]
        assert "mapping with lite0" in mapper.log and "B/s" not in mapper.log
    assert "lite0" in load_map(path).model.name
