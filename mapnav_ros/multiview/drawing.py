"""A picture of an image's matches, beside the landmark that they are to."""

import cv2
import numpy as np

from mapnav_ros.arrays import Bools, Image
from mapnav_ros.features.images import resized, rgb
from mapnav_ros.features.matching import Matches
from mapnav_ros.multiview.keyframe import Keyframe

SIDE = 480  # pixels across each half
CAPTION = 22  # pixels
AGREES, DISAGREES, WHITE = (40, 230, 90), (240, 80, 70), (255, 255, 255)


def draw_matches(
    image: Image, keyframe: Keyframe, matches: Matches, inliers: Bools, captions: tuple[str, str]
) -> Image:
    """Return the image on the left and the keyframe's on the right, in RGB.

    A match that agrees with the others is green, with a line for how far it moved.
    """
    size = np.array([SIDE, max(round(SIDE * image.shape[0] / image.shape[1]), 1)])
    picture = np.zeros((size[1] + CAPTION, 2 * SIDE, 3), np.uint8)
    picture[CAPTION:] = np.hstack(
        [rgb(resized(each, tuple(size.tolist()))) for each in (image, keyframe.image)]
    )
    centres = keyframe.cell_centres * size
    pitch = (centres[-1, -1] - centres[0, 0]) / np.maximum(np.array(centres.shape[1::-1]) - 1, 1)
    now, then = (
        np.rint(centres[0, 0] + cells * pitch + (0, CAPTION)).astype(int).tolist()
        for cells in (matches.positions, matches.origins)
    )
    for here, there, agrees in zip(now, then, inliers, strict=True):
        colour = AGREES if agrees else DISAGREES
        if agrees:
            cv2.line(picture, here, there, colour, 1, cv2.LINE_AA)
        for centre in (here, (there[0] + SIDE, there[1])):
            cv2.circle(picture, centre, 3 if agrees else 2, colour, -1, cv2.LINE_AA)
    for half, text in enumerate(captions):
        corner = (half * SIDE + 6, CAPTION - 6)
        cv2.putText(picture, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, WHITE, 1, cv2.LINE_AA)
    return picture
