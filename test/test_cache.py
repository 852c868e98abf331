from pathlib import Path

import pytest

from mapnav_ros.cache import cache_folder, cached_graph


@pytest.fixture
def graph(tmp_path, monkeypatch):
    """Asks the cache for a graph, and lists the recipes that had to be built."""
    monkeypatch.setenv("MAPNAV_CACHE", str(tmp_path / "cache"))

    def graph(recipe=b"first"):
        return cached_graph("net", recipe, lambda: graph.built.append(recipe) or recipe * 9)

    graph.built = []
    return graph


def test_a_graph_is_built_once_for_each_recipe_and_the_old_one_goes(graph):
    assert [graph(), graph(), graph(b"next")] == [b"first" * 9, b"first" * 9, b"next" * 9]
    assert graph.built == [b"first", b"next"]
    assert [path.read_bytes() for path in cache_folder("models").iterdir()] == [b"next" * 9]


def test_a_damaged_graph_is_built_again(graph):
    graph()
    (path,) = cache_folder("models").iterdir()
    path.write_bytes(b"first")
    assert graph() == path.read_bytes() == b"first" * 9


def test_a_cache_that_cannot_be_made_costs_only_time(graph, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert graph() == graph() == b"first" * 9
    assert len(graph.built) == 2


def test_the_folder_follows_xdg(tmp_path, monkeypatch):
    monkeypatch.delenv("MAPNAV_CACHE")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder("a") == tmp_path / "xdg/mapnav_ros/a"
    monkeypatch.setenv("XDG_CACHE_HOME", "")
    assert cache_folder("a") == Path.home() / ".cache/mapnav_ros/a"
