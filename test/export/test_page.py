"""The exported page, used in Chromium as a person would."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.features.images import thumbnail
from mapnav_ros.io.map_file import save_map
from mapnav_ros.landmark_map import TeachRecord
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose
from mapnav_ros.settings.planning import PlannerSettings
from support.browser import Browser, find_chromium
from support.commands import mapnav
from support.following import measurable
from support.graphs import map_of, street_grid

pytestmark = pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")

# A one-way square in UTM coordinates, and a landmark on its own. Photo n is n + 10 pixels wide.
SITE = map_of(
    np.array([(0, 0), (10, 0), (10, 10), (0, 10), (20, 5)]) + np.array([620_000, 5_735_000]),
    [(0, 1), (1, 2), (2, 3), (3, 0)],
    pictures=[*(thumbnail(np.zeros((8, 10 + n), np.uint8)) for n in range(4)), b""],
    closures=np.array([[0, 0]]),
)
WHITE, EDGE, LANDMARK, PATH, AGAINST = "000000", "8b98a5", "1f5fa8", "2f9e44", "e8590c"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a map's page; afterwards, checks that it raised nothing and fetched nothing."""

    def show(site, *flags, name="site.mapnav"):
        save_map(site, tmp_path / name)
        mapnav("export", tmp_path / name, "-o", tmp_path / "page.html", *flags)
        browser.open(tmp_path / "page.html")

    yield show
    assert browser.events("Runtime.exceptionThrown") == []
    urls = [sent["request"]["url"] for sent in browser.events("Network.requestWillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [
        (tmp_path / "page.html").as_uri()
    ]


def place(browser, landmark):
    x, y = browser.value(f"toScreen({SITE.positions[landmark].tolist()})")
    return np.array([x, y + browser.value("canvas.getBoundingClientRect().top")])


def click(browser, *landmarks):
    for landmark in landmarks:
        browser.drag(*[place(browser, landmark) + 3] * 2)


def colour_between(browser, first, second):
    middle = SITE.positions[[first, second]].mean(axis=0).tolist()
    pixel = f"[...pen.getImageData(...toScreen({middle}).map(Math.floor), 1, 1).data]"
    return bytes(browser.value(pixel)[:3]).hex()


def text(browser, element):
    return browser.value(f"document.getElementById('{element}').textContent")


def test_the_graph_is_drawn_north_up(browser, show):
    show(SITE)
    found = [colour_between(browser, *pair) for pair in ((0, 0), (4, 4), (0, 1), (0, 2))]
    assert found == [LANDMARK, LANDMARK, EDGE, WHITE]
    assert np.sign(place(browser, 2) - place(browser, 0)).tolist() == [1, -1]
    assert text(browser, "facts").startswith("5 landmarks along 40 m · 1 closure")
    assert text(browser, "warning").startswith("No pose can be measured: the map has no patch")


def test_the_stretches_without_a_pose_are_marked(browser, show):
    edges = replace(SITE.edges, posed=np.array([True, False, True, True]))
    show(measurable(replace(SITE, edges=edges)))
    assert [colour_between(browser, *pair) for pair in ((0, 1), (1, 2))] == [EDGE, "9c36b5"]
    assert text(browser, "warning").startswith("On 10.0 m no pose can be measured")


def test_hovering_shows_that_landmarks_photo(browser, show):
    show(SITE)
    for landmark in (2, 0):
        browser.mouse("mouseMoved", place(browser, landmark))
        assert browser.value("photo.decode().then(() => photo.naturalWidth)") == 10 + landmark
        assert browser.value("photo.offsetWidth > 0")
    browser.mouse("mouseMoved", place(browser, 4))
    assert text(browser, "caption").startswith("Landmark 4 (no photo)\n620020.00, 5735005.00 m")
    browser.mouse("mouseMoved", place(browser, 4) - 60)
    assert browser.value("card.hidden")


def test_clicking_two_landmarks_shows_the_path(browser, show):
    show(SITE)
    click(browser, 0, 2)
    assert text(browser, "answer") == "20.0 m through 3 landmarks"
    assert [colour_between(browser, *pair) for pair in ((1, 2), (2, 3))] == [PATH, EDGE]
    click(browser, 0, 4)
    assert text(browser, "answer").startswith("No path")


def test_the_page_takes_the_planners_settings(browser, show):
    show(SITE, "--against-cost", 1)
    click(browser, 1, 0)
    assert text(browser, "answer").endswith("10.0 m of it against the taught direction")
    assert colour_between(browser, 0, 1) == AGAINST
    show(SITE, "--against-cost", 1, "--refuse-against")
    click(browser, 1, 0)
    assert text(browser, "answer") == "30.0 m through 4 landmarks"


def test_its_paths_are_the_planners(browser, show):
    show(grid := street_grid(8))
    planner = Planner(grid, PlannerSettings())
    for start, goal in np.random.default_rng(0).integers(len(grid), size=(40, 2)):
        expected = planner.plan(Pose(*grid.poses[start]), Pose(*grid.poses[goal])).landmarks
        found = browser.value(f"cheapest({start}, {goal}).map(arc => arc.to).reverse()")
        assert [start, *found] == expected.tolist()


def test_dragging_pans_without_picking_and_scrolling_zooms_about_the_pointer(browser, show):
    show(SITE)
    first, second = place(browser, 0), place(browser, 1)
    browser.drag(first, first + np.array([50, -30]))
    np.testing.assert_allclose(place(browser, 1) - second, [50, -30], atol=1)
    assert browser.value("byId('from').value") == ""
    held = place(browser, 0)
    browser.mouse("mouseWheel", held, deltaX=0, deltaY=-100)
    np.testing.assert_allclose(place(browser, 0), held, atol=1)
    assert (place(browser, 1) - held)[0] > 1.2 * (second - first)[0]


def test_names_stay_text(browser, show):
    name = "</script><img src=x onerror=document.title=1><!-- MAP_AS_JSON \u2028 ${x} &amp; \"'é"
    named = replace(SITE, frame_id=name, drives=(TeachRecord(name, 1, 1.0),))
    show(named, name="<b>site&lt;.mapnav")
    assert text(browser, "name") == browser.value("document.title") == "<b>site&lt;.mapnav"
    assert text(browser, "facts").endswith(f"frame {name} · taught by {name}")
    assert browser.value("document.querySelectorAll('img, b').length") == 1


def test_a_map_of_one_landmark_opens(browser, show):
    show(map_of(SITE.positions[:1], []))
    assert colour_between(browser, 0, 0) == LANDMARK
