"""Checks that a drive can be compared with a map."""

from mapnav_ros.drive import Drive
from mapnav_ros.errors import ModelError
from mapnav_ros.io.detect import Source
from mapnav_ros.model_spec import ModelSpec


def check_kind(source: Source, model: ModelSpec | None) -> None:
    """Refuse images for a map that has no network to describe them with."""
    if source.has_images and model is None:
        raise ModelError(
            f"{source.name} holds images, but the map was built from ready descriptors; give a "
            "route folder with descriptors.npy from the same network, or map the images"
        )


def check_width(drive: Drive, width: int) -> None:
    """Refuse descriptors of another length than the map's."""
    if drive.descriptors.shape[1] != width:
        raise ModelError(
            f"{drive.name} has descriptors of {drive.descriptors.shape[1]} numbers, but the map's "
            f"have {width}; describe both drives with the same network"
        )
