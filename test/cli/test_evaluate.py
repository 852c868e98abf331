import json

import cv2
import numpy as np
import pytest

from mapnav_ros.pipeline import repeat, teach
from support.commands import (
    errors,
    mapnav,
    read_rows,
    refusal,
    road,
    write_map,
    write_repeat,
    write_table,
)

TRUTH = road(10, 40)
BUDGET = ("--landmarks", 16, "--alpha", 6)
PLOTS = ("accuracy", "matrix", "route", "worst")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """An evaluation of two repeats that share a name: one noisy, one without odometry."""
    folder = tmp_path_factory.mktemp("site")
    write_map(folder, road(0, 45), landmarks=16)
    noisy = write_repeat(folder / "a" / "run", TRUTH, noise=3)
    bare = write_repeat(folder / "b" / "run", TRUTH[:12], odometry=False)
    described = []

    def noting(sources, *arguments, describe=repeat.describe_sources, **options):
        described.extend(source.path for source in sources)
        return describe(sources, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        for module in (teach, repeat):
            patch.setattr(module, "describe_sources", noting)
        result = mapnav(
            "evaluate", folder / "teach", noisy, bare, "-o", folder / "out", *BUDGET, "--ablations"
        )
    return folder, result, described


@pytest.fixture(scope="module")
def facts(site):
    return json.loads((site[0] / "out" / "results.json").read_text())


def run_of(runs, **identity):
    (run,) = [run for run in runs if identity.items() <= run.items()]
    return run


def test_it_writes_tables_json_and_every_plot(site):
    folder, result, _ = site
    pictures = {"landmarks.png", *(f"{n}-run-{plot}.png" for n in (1, 2) for plot in PLOTS)}
    assert {file.name for file in (folder / "out").iterdir()} == {
        "results.md",
        "results.json",
        *pictures,
    }
    assert result.out == (folder / "out" / "results.md").read_text()
    assert "warning" not in result.err
    for name in pictures:
        colours = cv2.imread(str(folder / "out" / name))
        assert (np.ptp(colours, axis=2) > 80).sum() > 500, name


def test_each_drive_is_described_once(site):
    folder, _, described = site
    assert described == [folder / "teach", folder / "a" / "run", folder / "b" / "run"]


def test_every_method_runs_on_both_maps_and_odometry_only_where_there_is_some(facts):
    camera = [(method, False) for method in ("top1", "top10", "seqslam", "paper", "tracked")]
    for found, methods in zip(
        facts["repeats"], ([*camera, ("tracked", True)], camera), strict=True
    ):
        runs = [(run["landmarks"], run["method"], run["odometry"]) for run in found["runs"]]
        assert runs == [(chosen, *method) for chosen in ("uniform", "flow") for method in methods]
    assert (len(facts["maps"]), facts["maps"]["flow"]["pieces"]) == (10, 1)
    assert max(built["landmarks"] for built in facts["maps"].values()) <= 16


@pytest.mark.parametrize("method", ["top1", "seqslam", "paper", "tracked"])
def test_its_figures_are_those_of_map_and_localize(site, facts, tmp_path, method):
    folder, result, _ = site
    mapnav(
        "localize",
        folder / "site.mapnav",
        folder / "a" / "run",
        "-o",
        tmp_path / "p",
        "--method",
        method,
    )
    rows = read_rows(tmp_path / "p")
    run = run_of(
        facts["repeats"][0]["runs"], landmarks="flow", method=method, odometry=method == "tracked"
    )
    assert run["median_m"] == pytest.approx(np.median(errors(rows, TRUTH)), abs=1e-3)
    assert run["recall"] == pytest.approx(100 * np.mean(errors(rows, TRUTH) <= 3))
    fixes, near = np.array([row["state"] == "tracking" for row in rows]), errors(rows, TRUTH) <= 3
    assert (run["right"], run["wrong"]) == pytest.approx(
        100 * np.mean([fixes & near, fixes & ~near], axis=1)
    )
    assert run["tracking"] == pytest.approx(
        100 * np.mean([row["state"] == "tracking" for row in rows])
    )
    assert f" {run['median_m']:.2f} |" in result.out


def test_each_ablation_changes_what_runs(facts):
    runs = facts["repeats"][0]["ablations"]
    whole = run_of(runs, without="nothing", odometry=True)
    for part in ("centring", "the final SOCP"):
        assert run_of(runs, without=part, odometry=True)["median_m"] != whole["median_m"]
    camera = run_of(runs, without="nothing", odometry=False)
    assert run_of(runs, without="odometry")["median_m"] == camera["median_m"] != whole["median_m"]
    assert run_of(runs, without="the filter")["method"] == "paper"
    assert run_of(runs, without="the flow", odometry=True)["landmarks"] == "rounding, no flow"


def test_truth_in_another_frame_is_pointed_out(site, tmp_path):
    stray = write_repeat(tmp_path / "$\\stray$", TRUTH[:5])
    write_table(stray / "truth.csv", "t,x,y", [(100 + n, 500, n) for n in range(5)])
    result = mapnav("evaluate", site[0] / "teach", stray, "-o", tmp_path / "out", *BUDGET)
    assert "the truth never follows the taught route" in result.err
    (found,) = json.loads((tmp_path / "out" / "results.json").read_text())["repeats"]
    assert {(run["recall"], run["median_m"]) for run in found["runs"]} == {(None, None)}
    assert (found["on_map"], found["ablations"], found["runs"][-1]["false"] > 0) == (0, [], True)


def test_another_truth_file_and_algorithm_2(site, tmp_path):
    run = write_repeat(tmp_path / "run", TRUTH[:12], odometry=False)
    aside = [(x - 2 * np.sin(yaw), y + 2 * np.cos(yaw), yaw) for x, y, yaw in TRUTH[:12]]
    write_table(run / "aside.csv", "x,y,yaw", aside)
    command = ("evaluate", site[0] / "teach", run, "-o", tmp_path / "out", *BUDGET, "--truth-file")
    assert "no file absent.csv" in refusal(1, *command, "absent.csv")
    mapnav(*command, "aside.csv", "--whole-sequence")
    (found,) = json.loads((tmp_path / "out" / "results.json").read_text())["repeats"]
    whole = run_of(found["runs"], landmarks="flow", method="algorithm2")
    assert (whole["side_m"], whole["tracking"]) == (pytest.approx(2, abs=0.1), 100)


def test_missing_truth_is_found_before_mapping(site, tmp_path):
    taught = site[0] / "teach"
    assert "truth" in refusal(
        1, "evaluate", taught, taught, "-o", tmp_path / "out", "--landmarks", 1, "--alpha", 1
    )
    assert not list(tmp_path.iterdir())
