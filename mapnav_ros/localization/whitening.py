"""Damps the directions that many landmarks share, such as "a street with trees"."""

import numpy as np

from mapnav_ros.arrays import Floats, unit

DIRECTIONS = 256
RIDGE = 0.5  # in mean eigenvalues: a direction of this strength is halved


class Whitening:
    """A symmetric linear map, fitted to a sample (n, d) of centred unit descriptors."""

    def __init__(self, sample: Floats) -> None:
        strengths, mixes = np.linalg.eigh((sample @ sample.T).astype(np.float64))
        ridge = RIDGE * len(sample) / min(sample.shape)
        kept = np.flatnonzero(strengths > 1e-4)[-DIRECTIONS:]
        self._basis = unit(mixes[:, kept].T.astype(np.float32) @ sample)
        self._damping = (strengths[kept] / (strengths[kept] + ridge)).astype(np.float32)

    def __call__(self, vectors: Floats) -> Floats:
        return vectors - (vectors @ self._basis.T * self._damping) @ self._basis

    def lengths(self, vectors: Floats) -> Floats:
        """Return the lengths that `vectors` (n, d) would have once whitened."""
        lost = (vectors @ self._basis.T) ** 2 @ (self._damping * (2 - self._damping))
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", vectors, vectors) - lost, 1e-12))
