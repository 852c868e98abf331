"""The simulated town's runs, through the default model. Call these through the fixture `once`."""

import numpy as np

from mapnav_ros.drive import Drive
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.sim.drives import lookalike_runs, repeat_run, teach_run


def described(*runs):
    """Return the model fitted to the first run, and a drive of each, posed by its odometry."""
    images = [[frame.read_image() for frame in run.frames()] for run in runs]
    encoder = fit_encoder(images[0][::5], FeatureSettings(), RuntimeSettings(threads=1))
    looks = [np.array([encoder.describe(image) for image in some]) for some in images]
    return encoder.spec, [
        Drive(run.light, run.stamps, run.odometry, seen, np.zeros(len(run), bool))
        for run, seen in zip(runs, looks, strict=True)
    ]


def day_and_dusk():
    return described(teach_run(), repeat_run())


def lookalike_streets():
    return described(*lookalike_runs())
