"""What drives must satisfy to be mapped together."""

from collections.abc import Sequence

import numpy as np

from mapnav_ros.drive import Drive
from mapnav_ros.errors import MappingError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import batches
from mapnav_ros.model_spec import ModelSpec

FARTHEST = 1e9  # m from the origin: far beyond any UTM or Earth-centred coordinate


def check_drives(
    drives: Sequence[Drive], model: ModelSpec | None, base: LandmarkMap | None
) -> None:
    """Raise MappingError for drives that are empty, unposed, or described by different models."""
    if not drives:
        raise MappingError("there is no drive to map; name at least one")
    for drive in drives:
        if not len(drive):
            raise MappingError(f"{drive.name} has no usable frame; record it again or leave it out")
        usable = (np.abs(drive.poses) < FARTHEST).all(axis=1) & np.isfinite(drive.stamps)
        for part in batches(len(drive)):
            usable[part] &= np.isfinite(drive.descriptors[part].sum(axis=1))
        if not usable.all():
            raise MappingError(
                f"frame {np.argmin(usable)} of {drive.name} has a pose, stamp or descriptor that "
                "is missing or out of range; remove that frame"
            )

    widths = {drive.descriptors.shape[1]: drive.name for drive in drives}
    if base:
        widths[len(base.views.mean)] = "the map"
    if len(widths) > 1:
        found = " and ".join(f"{width} in {name}" for width, name in widths.items())
        raise MappingError(f"descriptors differ in length: {found}; describe all with one model")
    if base and base.model and model and model.digest != base.model.digest:
        raise MappingError(
            f"the map was made with the model {base.model.name}, not {model.name}; "
            "extend it with its own model"
        )
