"""`mapnav export` to a route graph, a table and a picture."""

import csv
import io
import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from matplotlib.figure import Figure

from mapnav_ros.errors import MapFileError
from mapnav_ros.export.nav2 import route_graph
from mapnav_ros.export.picture import draw_map
from mapnav_ros.io.map_file import save_map
from mapnav_ros.settings.planning import PlannerSettings
from support.commands import mapnav, refusal
from support.graphs import chain, map_of

SITE = chain((0, 0), (4, 4), (4, -6.5), bends={(0, 1): [(0, 4)]}, frame_id="site")


@pytest.fixture
def export(tmp_path):
    def export(site, name, *flags):
        save_map(site, tmp_path / "site.mapnav")
        mapnav("export", tmp_path / "site.mapnav", "-o", tmp_path / name, *flags)
        return (tmp_path / name).read_bytes()

    return export


def test_the_route_graph_has_what_nav2_loads(export):
    graph = json.loads(export(SITE, "graph.geojson"))
    assert graph["type"] == "FeatureCollection"
    assert [feature["properties"]["id"] for feature in graph["features"]] == list(range(7))
    assert graph["features"][2] == {
        "type": "Feature",
        "properties": {"id": 2, "frame": "site"},
        "geometry": {"type": "Point", "coordinates": [4, -6.5]},
    }
    forth, back = graph["features"][3:5]
    seen, unseen = {"seen": True, "penalty": 0}, {"seen": False, "penalty": 16}
    assert forth["properties"] == {"id": 3, "startid": 0, "endid": 1, "metadata": seen}
    assert back["properties"] == {"id": 4, "startid": 1, "endid": 0, "metadata": unseen}
    assert back["geometry"] == {
        "type": "MultiLineString",
        "coordinates": [[[4, 4], [0, 4], [0, 0]]],
    }
    assert type(forth["properties"]["metadata"]["penalty"]) is float  # Nav2 will not convert it


def test_refused_directions_are_left_out_of_the_route_graph(export):
    edges = json.loads(export(SITE, "graph.json", "--refuse-against"))["features"][3:]
    assert [(e["properties"]["startid"], e["properties"]["endid"]) for e in edges] == [
        (0, 1),
        (1, 2),
    ]


def test_a_route_graph_whose_ids_overflow_16_bits_is_refused():
    dots = map_of(np.zeros((2**16 - 1, 2)), [(0, 1)])
    with pytest.raises(MapFileError, match="65,537 ids"):
        route_graph(dots, PlannerSettings())
    largest = route_graph(dots, PlannerSettings(refuse_against=True)).splitlines()[-2]
    assert json.loads(largest)["properties"]["id"] == 65535


def test_the_table_holds_each_landmark_exactly(export):
    header, *rows = csv.reader(export(SITE, "MARKS.CSV").decode().splitlines())
    assert header == ["id", "x", "y", "yaw", "t", "frame"]
    expected = np.column_stack([range(3), SITE.poses, SITE.stamps])
    np.testing.assert_array_equal(np.array([row[:5] for row in rows], float), expected)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("robot_1/map", "robot_1/map"),
        ('=SUM(A1,"é")', '\'=SUM(A1,"é")'),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("\t@A1", "' @A1"),
        ("a;=1\r\n=2", "a =1  =2"),
    ],
)
def test_a_name_is_never_a_formula(export, name, cell):
    table = export(replace(SITE, frame_id=name), "marks.csv").decode()
    assert [row["frame"] for row in csv.DictReader(io.StringIO(table))] == [cell] * 3


def test_the_drawing_follows_the_curves_and_marks_closures():
    axes = Figure().add_subplot()
    draw_map(replace(SITE, closures=np.array([[0, 2]])), axes)
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    gap = (np.nan, np.nan)
    np.testing.assert_array_equal(
        lines["edges"], [(0, 0), (0, 4), (4, 4), gap, (4, 4), (4, -6.5), gap]
    )
    np.testing.assert_array_equal(lines["landmarks"], SITE.positions)
    np.testing.assert_array_equal(lines["closures"], [(0, 0), (4, -6.5), gap])


def test_a_picture_comes_in_the_format_that_its_name_says(export):
    picture = cv2.imdecode(np.frombuffer(export(SITE, "a.png"), np.uint8), cv2.IMREAD_COLOR)
    assert (picture == (0xA8, 0x5F, 0x1F)).all(axis=2).sum() > 100
    assert export(map_of([(1, 2)], []), "lone.pdf").startswith(b"%PDF")
    assert b"<svg" in export(SITE, "unnamed", "--format", "svg")


def test_mistakes_are_named(tmp_path):
    save_map(SITE, path := tmp_path / "site.mapnav")
    assert "one of .geojson, .csv" in refusal(2, "export", path, "-o", tmp_path / "a.xlsx")
    assert "overwrite an input" in refusal(2, "export", path, "-o", path, "--format", "csv")
    assert "cannot open" in refusal(1, "export", tmp_path / "none", "-o", tmp_path / "a.csv")
