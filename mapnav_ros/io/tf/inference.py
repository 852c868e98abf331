"""Finding odometry's convention from TF, the frames' names and the motion.

TF or the settings may give the base. The rest is inferred. Each pair of conventions, for the
fixed frame and for the child, has a prior cost by how rare it is and by the frames' names. The
motion adds to that cost: a ground robot stays upright, and mostly drives forward.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.errors import InputError
from mapnav_ros.io.sync.jumps import find_jumps_in_hindsight
from mapnav_ros.io.tf import axes
from mapnav_ros.io.tf.axes import AEROSPACE, BODY, OPTICAL, axes_matrix
from mapnav_ros.io.tf.convention import LEAST_TILT, Convention, Setup
from mapnav_ros.io.tf.motion import MotionLog, courses
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import AUTO, POSITION

logger = logging.getLogger(__name__)

# Costs are on one scale, on which travelling only up or down costs 1, as does lying on one side.
WORLD_PRIORS = {BODY: 0.0, OPTICAL: 0.05, "rub": 0.1, AEROSPACE: 0.2, "ufl": 0.3, "dfr": 0.3}
CHILD_PRIORS = {BODY: 0.0, OPTICAL: 0.05, AEROSPACE: 0.05}
CHILD_PRIORS["rub"] = 0.135  # OpenGL's: it wins after 10 m of what would be reversing otherwise
CHILD_PRIORS |= dict.fromkeys(("fur", "fdl", "luf", "urf", "dlf"), 0.2)  # rolled about its view
NAME_BONUS = 0.3  # for the convention that a frame's name suggests
MISNAMED_ROBOT = 0.5  # for a frame such as base_link to have other axes than ROS's
BACKWARD, SIDEWAYS = 0.15, 0.4
# Metres of travel that weigh as much as the priors. A drone's take-off is no reason for doubt.
PRIOR_TRAVEL, PRIOR_TRAVEL_OF_ROBOT = 1.0, 5.0

TURNED = 0.95  # mean resultant length of headings that spread by about 20 degrees
ATTITUDE_BIN = 0.3  # rad, roughly
UPRIGHT = 0.85  # mean cosine of the tilt, below which the poses are no ground robot's
STEADY, SCATTERED = 0.9, 0.6  # mean resultant lengths of directions of travel
LEAST_TRAVEL = 4.0  # m, before the direction of travel raises a doubt
REVERSING = 0.3  # share of the travel by which backward exceeds forward
ASKEW = math.radians(20)
# Travel that a robot which never turns can explain: roughly ahead, or exactly along an axis.
AHEAD, ON_AXIS = math.radians(10), math.radians(0.5)
UNEXPLAINED_TRAVEL, UNEXPLAINED_SHARE = 1.0, 0.05  # m, and of all travel


class _Child(NamedTuple):
    """A candidate for the child frame's axes."""

    base: Floats  # (4, 4) the base in the child frame
    prior: float = 0.0
    origin: str = ""  # who says so, if it is more than a guess


class _Travel(NamedTuple):
    """The motion as one convention reads it, by step."""

    lengths: Floats  # m; zero for a step that is mostly vertical
    climb: float  # m of those steps
    courses: Floats  # rad
    headings: Floats  # rad
    ups: Floats  # (n, 3) the base's z axis

    @property
    def bearings(self) -> Floats:
        """The directions of travel as the robot sees them, from -pi to pi."""
        return np.angle(np.exp(1j * (self.courses - self.headings)))

    def resultant(self, angles: Floats) -> complex:
        """The mean of unit vectors at these angles, by distance."""
        return complex(self.lengths @ np.exp(1j * angles) / (self.lengths.sum() or 1.0))


def infer_convention(motion: MotionLog, setup: Setup) -> Convention:
    """Return the likeliest reading of a motion that has at least one pose."""
    rotations, steps = motion.rotations, motion.steps
    robot = axes.is_robot(setup.child_frame_id)
    prior_travel = PRIOR_TRAVEL_OF_ROBOT if robot or setup.base else PRIOR_TRAVEL

    def cost(pair: tuple[str, _Child]) -> float:
        travel = _travel(rotations, steps, axes_matrix(pair[0]), pair[1].base)
        return _world_prior(pair[0], setup) + pair[1].prior + _misfit(travel, prior_travel)

    up, child = min(((up, one) for one in _children(setup) for up in WORLD_PRIORS), key=cost)
    world = axes_matrix(_world_letters(up, child, setup))
    # A base's own odometry has z up by REP 105, even on a hillside.
    if not ("base" in axes.words_of(setup.child_frame_id) and up in (BODY, AEROSPACE)):
        world = _levelled(world, rotations, steps)
    travel = _travel(rotations, steps, world, child.base)
    if setup.odom_axes == AUTO:
        has_heading = motion.oriented or _explains_travel(travel, strafes=robot)
    else:
        has_heading = setup.odom_axes != POSITION
    convention = Convention(world, child.base, has_heading)
    checked = has_heading and setup.odom_axes == AUTO
    doubt = _doubt(convention, travel, setup, bool(child.origin)) if checked else ""
    return _annotated(replace(convention, doubt=doubt), setup, child.origin)


def flatten_drive(
    stamps: Sequence[float], raws: Sequence[Transform], setup: Setup
) -> tuple[Floats, Convention]:
    """Return (n, 4) x, y, yaw and height of a whole drive's poses, and how they were read."""
    convention = infer_convention(MotionLog(raws), setup)
    if not convention.has_heading:
        yaws = drive_courses(stamps, raws, convention)
        raws = [raw.facing(yaw) for raw, yaw in zip(raws, yaws, strict=True)]
    return np.array([(*pose, z) for pose, z in map(convention.flatten, raws)]), convention


def accept_convention(convention: Convention, name: object, teaching: bool) -> bool:
    """Say in the log what is unusual, and tell whether to use the poses. Raises InputError."""
    if convention.doubt and teaching:
        raise InputError(f"{name}: {convention.doubt}")
    if convention.doubt:
        logger.warning("%s: %s. Localizing without odometry", name, convention.doubt)
    elif convention.guessed:
        logger.warning("%s: assuming that %s", name, convention.note)
    return not convention.doubt


def drive_courses(
    stamps: Sequence[float], raws: Sequence[Transform], convention: Convention
) -> list[float]:
    """Return the direction of travel at each of a whole drive's poses."""
    places = [Pose(*convention.position(raw)) for raw in raws]
    jumps = find_jumps_in_hindsight(stamps, places)
    return list(courses(np.array(places)[:, :2], jumps))


def _children(setup: Setup) -> list[_Child]:
    if setup.odom_axes not in (AUTO, POSITION):
        agreed = setup.base and axes.nearest_letters(setup.base.matrix.T) == setup.odom_axes
        base = setup.base.matrix if setup.base and agreed else axes_matrix(setup.odom_axes).T
        return [_Child(base, origin="the setting odom_axes")]
    if setup.base:
        return [_Child(setup.base.matrix, origin=f"TF, which places {setup.base_frame_id}")]
    words = axes.words_of(setup.child_frame_id)
    if setup.mount and setup.image:  # odometry of the camera, which the setting places
        return [
            _Child(setup.image.matrix @ np.linalg.inv(on_base), prior, "the setting mount")
            for on_base, prior in (
                (axes.mount_matrix(setup.mount, OPTICAL), 0.0),
                (axes.mount_matrix(setup.mount, BODY), CHILD_PRIORS[OPTICAL]),
            )
        ]
    priors = dict(CHILD_PRIORS)
    if "optical" in words:
        priors = {OPTICAL: 0.0}
    elif "frd" in words:
        priors = {AEROSPACE: 0.0}
    elif axes.is_robot(setup.child_frame_id):
        usual = (BODY, AEROSPACE) if _is_named_down(setup.frame_id) else (BODY,)
        priors = {
            name: cost + MISNAMED_ROBOT * (name not in usual) for name, cost in priors.items()
        }
    elif setup.image == Transform():  # the images' own frame
        priors |= {name: priors[name] - NAME_BONUS / 2 for name in (OPTICAL, "rub")}
    return [_Child(axes_matrix(name).T, prior) for name, prior in priors.items()]


def _is_named_down(frame: str) -> bool:
    return bool(axes.words_of(frame) & {"ned", "frd"})


def _world_prior(letters: str, setup: Setup) -> float:
    named = letters == AEROSPACE and _is_named_down(setup.frame_id)
    return WORLD_PRIORS[letters] - NAME_BONUS * named


def _world_letters(up: str, child: _Child, setup: Setup) -> str:
    """Choose the map's x axis, now that its z axis is known."""
    if up == AEROSPACE and "ned" in axes.words_of(setup.frame_id):
        return "lfd"  # north, east, down becomes east, north, up, as in REP 103
    own = axes.nearest_letters(child.base.T)
    # Visual odometry's fixed frame is the child's first pose, so the robot set out along x.
    return own if up != BODY and (axes_matrix(own)[2] == axes_matrix(up)[2]).all() else up


def _travel(rotations: Floats, steps: Floats, world: Floats, base: Floats) -> _Travel:
    attitudes, moves = world[:3, :3] @ rotations @ base[:3, :3], steps @ world[:3, :3].T
    lengths = np.linalg.norm(moves, axis=1)
    steep = np.abs(moves[:, 2]) > np.hypot(moves[:, 0], moves[:, 1])
    return _Travel(
        lengths * ~steep,
        float(lengths @ steep),
        np.arctan2(moves[:, 1], moves[:, 0]),
        np.arctan2(attitudes[:, 1, 0], attitudes[:, 0, 0]),
        attitudes[:, :, 2],
    )


def _misfit(travel: _Travel, prior_travel: float) -> float:
    quarters = np.round(np.abs(travel.bearings) / (np.pi / 2)).astype(int)
    moving = travel.climb + travel.lengths @ np.array([0.0, SIDEWAYS, BACKWARD])[quarters]
    tilt = 1 - travel.ups[:, 2].mean()
    return float(tilt + moving / (travel.climb + travel.lengths.sum() + prior_travel))


def _levelled(world: Floats, rotations: Floats, steps: Floats) -> Floats:
    """Take out the tilt of a fixed frame that is the first pose of a tilted sensor."""
    # Each attitude counts once, so that a long straight does not hide a turn.
    _, distinct = np.unique(np.round(rotations / ATTITUDE_BIN) + 0.0, axis=0, return_index=True)
    turns, spread, _ = np.linalg.svd(world[:3, :3] @ rotations[distinct].mean(axis=0))
    way = world[:3, :3] @ steps.sum(axis=0)
    if spread[1] < TURNED and spread[0] > UPRIGHT:  # the robot turned, about the vertical
        up = turns[:, 0] * np.sign(turns[2, 0])
    elif abs(world[2, 2]):  # z is vertical, which may be by gravity, and the robot on a ramp
        return world
    elif np.hypot(*way[:2]) > LEAST_TRAVEL:
        up = unit(np.cross(way, np.cross([0.0, 0.0, 1.0], way)))
    else:
        return world
    if not math.cos(math.pi / 4) < up[2] < math.cos(LEAST_TILT):
        return world
    shortest = unit(np.array([up[1], -up[0], 0.0, 1 + up[2]]))  # the quaternion from up to z
    return Transform(0.0, 0.0, 0.0, *shortest).matrix @ world


def _explains_travel(travel: _Travel, strafes: bool) -> bool:
    """Tell whether a robot that never turned could have gone this way."""
    bearings = np.abs(travel.bearings)
    explained = (bearings < AHEAD) | (np.pi - bearings < ON_AXIS)
    explained |= strafes & (np.abs(bearings - np.pi / 2) < ON_AXIS)
    most = max(UNEXPLAINED_TRAVEL, UNEXPLAINED_SHARE * travel.lengths.sum())
    return bool(travel.lengths @ ~explained < most)


def _doubt(convention: Convention, travel: _Travel, setup: Setup, placed: bool) -> str:
    """Say how the motion contradicts the best reading, if it does."""
    letters, child = convention.letters, setup.child_frame_id
    if np.linalg.norm(travel.ups.mean(axis=0)) < UPRIGHT:
        return (
            "the poses roll over as no ground robot does; check the order of the quaternion's "
            "numbers, or set odom_axes to position to take headings from the direction of travel"
        )
    level = travel.lengths.sum()
    tipped = axes.is_robot(child) and travel.ups[:, 2].mean() < math.cos(math.pi / 4)
    if travel.climb > max(level, LEAST_TRAVEL) or tipped:
        return (
            "the poses mostly climb, or lie on their side; set odom_axes to rdf if they are in a "
            f"camera's axes, or to {letters} if the robot does move so"
        )
    if level < LEAST_TRAVEL:
        return ""
    # Angles are doubled, so that reversing agrees with driving forward.
    direct = travel.resultant(2 * travel.bearings)
    opposite = travel.resultant(2 * (travel.courses + travel.headings))
    if abs(opposite) > STEADY and abs(direct) < SCATTERED:
        return (
            "the heading turns one way and the path the other; check the sign of yaw and of y, "
            "or set odom_axes to position to take headings from the direction of travel"
        )
    bearing = travel.resultant(travel.bearings)
    if not placed and abs(convention.world[2, 2]) < UPRIGHT:  # no name or gravity says what is up
        cure = "the poses' y axis is vertical, and may point up or down; set odom_axes to"
        if letters in ("fur", "fdl"):
            return f"{cure} fur or to fdl"
        reverses = -bearing.real > max(REVERSING, LEAST_TRAVEL / level)
        if letters == OPTICAL and reverses and "optical" not in child:
            return f"{cure} rdf for a camera that mostly reverses, or to rub for OpenGL's axes"
    if placed or axes.is_robot(child):
        return ""
    usual = letters == BODY and not child  # a pose that names no frame is taken at its word
    if abs(bearing) > STEADY and abs(angle := np.angle(bearing)) > ASKEW and not usual:
        turned = Transform().facing(-angle).matrix @ convention.base.T
        return (
            f"the frame {child or 'of the poses'} always travels at {math.degrees(angle):.0f} "
            "degrees to the way that it faces. If it is mounted at that angle, publish its link to "
            "base_link on /tf_static, or set odom_axes (the nearest is "
            f"{axes.nearest_letters(turned)}). If the robot does drive so, set it to {letters}"
        )
    return ""


def _annotated(convention: Convention, setup: Setup, origin: str) -> Convention:
    letters, world = convention.letters, axes.nearest_letters(convention.world)
    parts = [f"{setup.child_frame_id or 'the moving frame'} has {axes.in_words(letters)}"]
    if origin:
        parts[0] += f", by {origin}"
    if world != BODY:
        vertical = next(part for part in axes.in_words(world).split(", ") if part[2] in "ud")
        parts.append(f"{setup.frame_id or 'the fixed frame'} has {vertical}")
    if tilt := round(math.degrees(math.acos(min(np.abs(convention.world[2]).max(), 1)))):
        parts.append(f"the fixed frame is tilted by {tilt} degrees")
    if not convention.has_heading:
        parts.append("there is no orientation, so headings are the direction of travel")
    unusual = len(parts) > 1 or letters != BODY
    guessed = unusual and setup.odom_axes == AUTO and not (origin and convention.has_heading)
    cure = f". If that is wrong, set odom_axes (to {BODY} for ROS's axes)" * guessed
    return replace(convention, note="; ".join(parts) + cure, guessed=guessed)
