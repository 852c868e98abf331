"""Street plans: square tiles, each of them street or house."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.pose import Pose

TILE = 5.0  # m: the width of a street, and of a house
SIDES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])  # east, north, west, south


@dataclass(frozen=True)
class StreetPlan:
    """A plan drawn with north up: `#` is a house, `.` a street, `o` the street tile at (0, 0).

    Any other letter is a street that looks exactly like that letter's others in its column.
    """

    drawing: str

    @cached_property
    def tiles(self) -> np.ndarray:
        """(rows, columns) characters, with the southernmost row first."""
        return np.array([list(row) for row in reversed(self.drawing.split())])

    @cached_property
    def houses(self) -> Bools:
        """(rows, columns), true where a house stands."""
        return self.tiles == "#"

    @cached_property
    def corner(self) -> Floats:
        """The plan's south-west corner, in metres."""
        return -TILE * (np.argwhere(self.tiles == "o")[0, ::-1] + 0.5)

    @cached_property
    def fronts(self) -> Ints:
        """(f, 3) for each house front: the column and row of its street tile, and the side."""
        return np.array(
            [
                (column, row, side)
                for row, column in np.argwhere(~self.houses)
                for side, (east, north) in enumerate(SIDES)
                if self.houses[row + north, column + east]
            ]
        )

    @cached_property
    def facing(self) -> Floats:
        """(f, 2) the direction in which one looks at each front from its street."""
        return SIDES[self.fronts[:, 2]].astype(float)

    @cached_property
    def middles(self) -> Floats:
        """(f, 2) the middle of each front, in metres."""
        return self.corner + TILE * (self.fronts[:, :2] + 0.5 + self.facing / 2)

    def is_house(self, pose: Pose) -> bool:
        """Return whether a position on the plan is inside a house."""
        column, row = ((pose[:2] - self.corner) // TILE).astype(int)
        return bool(self.houses[row, column])

    def original(self, column: int, row: int) -> tuple[int, int]:
        """Return the tile that this one is painted like: itself, unless it is a look-alike."""
        if (letter := self.tiles[row, column]) not in "#.o":
            row = int(np.argmax(self.tiles[:, column] == letter))
        return column, row


TOWN = StreetPlan("""
    ###########
    ##.########
    ##........#
    ##.##.###.#
    ##.##.###.#
    #.o.......#
    #####.###.#
    #####.....#
    ###########
""")

LOOKALIKES = StreetPlan("""
    ###########
    #########.#
    #########.#
    #########b#
    #aaaaaaaaa#
    #.#########
    #.........#
    #########b#
    #aaaaaaaaa#
    #.#########
    #o#########
    ###########
""")
