"""Learning the linear map that reduces a backbone's features to a few numbers.

It is PCA after a learned whitening (Mikolajczyk and Matas, ICCV 2007). Teach images are compared
with copies of themselves in another light and slightly moved. Directions in which the features
then change count for less, and those that tell one spot from another count for more.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.features.images import rgb

WEIGHT_STEPS = 64  # from zero to the largest weight; so few values deflate well in a map
MOST_IMAGES = 32  # each gives some 300 features, and costs two passes of the network
SHRINKAGE = 1.5  # mean variances added to the copies' differences, which miss most real changes
SEED = 0
# How a copy differs.
SHIFT = 4  # pixels each way: a quarter of a cell
BLUR = (0.3, 1.2)  # pixels
TINT = (0.7, 1.0)  # gain of each colour, on a grey mix of the original's
LOG_GAMMA = 0.7  # at most, either way
NOISE = 3.0  # grey levels


def fit_projection(
    images: Sequence[Image], features_of: Callable[[Image], Floats], count: int
) -> Floats:
    """Return the axes (channels, count), best first, of features (rows, columns, channels)."""
    from scipy.linalg import eigh  # slow to import, and only teaching needs it

    random = np.random.RandomState(SEED)  # which draws the same in every release of NumPy
    images = images[:: -(-len(images) // MOST_IMAGES)]
    grids = np.array([features_of(image) for image in images])
    changes = grids - np.array([features_of(_perturbed(image, random)) for image in images])
    signal, noise = _covariance(grids), _covariance(changes)
    noise += SHRINKAGE * np.trace(noise) / len(noise) * np.eye(len(noise))
    best = [len(noise) - count, len(noise) - 1]
    axes = eigh(signal, noise, subset_by_index=best)[1][:, ::-1]
    largest = axes[np.abs(axes).argmax(axis=0), np.arange(count)]
    axes = np.rint(WEIGHT_STEPS * axes * np.sign(largest) / np.abs(largest).max())  # signs vary
    return np.ascontiguousarray(axes / np.linalg.norm(axes, axis=0).mean(), np.float32)


def _covariance(grids: Floats) -> Floats:
    """Return that of features which are centred as for matching: by cell, and then by view."""
    centred = grids - grids.sum(axis=0) / (len(grids) + 1)  # a lone image must not cancel itself
    centred -= centred.mean(axis=(1, 2), keepdims=True)
    points = centred.reshape(-1, grids.shape[-1])
    return (points.T @ points).astype(float) / len(points)


def _perturbed(image: Image, random: np.random.RandomState) -> Image:
    move = np.column_stack([np.eye(2), random.choice([-SHIFT, SHIFT], 2)])
    moved = cv2.warpAffine(rgb(image), move, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)
    mixing = np.outer(random.uniform(*TINT, 3), random.dirichlet(np.ones(3)))
    relit = cv2.transform(cv2.GaussianBlur(moved, (0, 0), random.uniform(*BLUR)), mixing)
    curve = 255 * np.linspace(0, 1, 256) ** np.exp(random.uniform(-LOG_GAMMA, LOG_GAMMA))
    noisy = curve[relit] + random.normal(0, NOISE, image.shape[:2])[..., None]
    return noisy.clip(0, 255).astype(np.uint8)
