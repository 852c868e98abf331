import numpy as np

from mapnav_ros.evaluation.curves import plot_distributions
from mapnav_ros.evaluation.results import Evaluation, Selection
from mapnav_ros.io.map_file import load_map
from mapnav_ros.settings.evaluation import ScoreSettings
from support.commands import road, write_map


def test_distances_that_differ_only_by_rounding_make_one_bar(tmp_path):
    metres = np.array([0, 1, np.nextafter(1, 2)])
    selection = Selection(load_map(write_map(tmp_path, road())), metres, np.zeros(3))
    figure = plot_distributions(Evaluation("even", ScoreSettings(), {"uniform": selection}, []))
    bars = [axes.patches[0].get_data().values for axes in figure.axes]
    assert [heights[heights > 0].tolist() for heights in bars] == [[2], []]
