"""The simulated town's runs, through the default model. Call these through the fixture `once`."""

import numpy as np

from mapnav_ros.drive import Drive
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.io.map_file import encode_map
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.pose import Pose
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.drives import TEACH_START, SimulatedDrive, lookalike_runs, repeat_run, teach_run
from mapnav_ros.sim.kinematics import Wheels
from mapnav_ros.sim.robot import Hardware
from mapnav_ros.sim.world import World
from support.following import driven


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


def errand():
    """A short teach drive and its map: a street, a turn on the spot, another, and a reversal."""
    return taught(driven((11, 0), (0, 90), (5, 0), (-2.5, 25), start=(4.0, 0.0, 0.0))[::2])


def there_and_back():
    """A street that is taught both ways, with a turn only at its end."""
    return taught(driven((7, 0), (0.3, 180), (7, 0), start=(6.0, 0.0, 0.0))[::2])


def taught(truth):
    odometry = Wheels(scale=1.02, yaw_bias=3e-3, turn_scale=1.01).measure(truth, Pose(0.0, 0.0))
    stamps = TEACH_START + 0.4 * np.arange(len(truth))
    drive = SimulatedDrive(World(), "day", stamps, truth, odometry, Hardware().camera)
    settings = MapSettings(), FeatureSettings(), RuntimeSettings(threads=1)
    return drive, encode_map(teach([drive.source()], *settings))
