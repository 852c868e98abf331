"""Matching grids of patches whose true shift is known."""

import numpy as np
import pytest
from scipy import ndimage

from mapnav_ros.arrays import unit
from mapnav_ros.features.matching import (
    centre_patches,
    correlate_shift,
    dequantize_patches,
    match_patches,
    quantize_patches,
    vote_shift,
)

ROWS, COLUMNS, WIDTH = 11, 28, 32


def view(shift=(0.0, 0.0), noise=0.0, place=0):
    """Patches of a smooth random scene that has moved by (x, y) cells."""
    scene = np.random.default_rng(place).normal(size=(ROWS + 20, COLUMNS + 20, WIDTH))
    scene = ndimage.shift(ndimage.gaussian_filter(scene, (0.7, 0.7, 0)), (*shift[::-1], 0))
    patches = unit(scene[10:-10, 10:-10])
    return unit(patches + noise * unit(np.random.default_rng(99).normal(size=patches.shape)))


@pytest.mark.parametrize("shift", [(0.0, 0.0), (3.4, -1.0), (-7.7, 2.3)])
def test_both_methods_find_the_shift_between_cells(shift):
    reference, query = dequantize_patches(quantize_patches(view())), view(shift, noise=0.5)
    np.testing.assert_allclose(correlate_shift(reference, query), shift, atol=0.15)
    voted = vote_shift(match_patches(reference, query), query.shape)
    np.testing.assert_allclose(voted.offset, shift, atol=0.25)


def test_correlation_holds_where_hardly_a_nearest_neighbour_is_right():
    reference, query = view(), view((5.0, 1.0), noise=8.0)
    matches = match_patches(reference, query)
    assert np.mean(np.abs(matches.positions - matches.origins - (5, 1)).max(axis=1) < 1) < 0.1
    np.testing.assert_allclose(correlate_shift(reference, query), (5, 1), atol=0.5)


def test_the_same_place_outscores_another():
    same, other = (
        vote_shift(match_patches(view(), view((2.0, 0.0), 1.0, place)), (ROWS, COLUMNS)).score
        for place in (0, 1)
    )
    assert same > 5 * other


def test_centring_removes_the_pull_of_position_towards_no_shift():
    position, light = 3 * view(place=1), 2 * np.ones(WIDTH)
    reference, query = view() + position, view((4.0, 0.0)) + position + light
    assert abs(correlate_shift(unit(reference), unit(query))[0]) < 0.5
    centred = (centre_patches(patches, position) for patches in (reference, query))
    np.testing.assert_allclose(correlate_shift(*centred), (4, 0), atol=0.1)
