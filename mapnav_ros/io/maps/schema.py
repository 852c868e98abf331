"""Which facts and arrays make a map, and what must hold between them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from mapnav_ros.io.maps.container import Arrays
from mapnav_ros.io.maps.keyframes import assemble_keyframes, flatten_keyframes
from mapnav_ros.io.paged import Blobs
from mapnav_ros.landmark_map import Edges, FlowReport, LandmarkMap, Quality, TeachRecord, Views
from mapnav_ros.model_spec import ModelSpec

Record = TypeVar("Record")

MAX_METRES = 1e9  # far beyond any UTM or Earth-centred coordinate
MAX_INPUT_SIDE = 4096  # pixels that a network may be asked to take

# Each array's type and shape. A word stands for a size that must agree wherever it appears.
LAYOUT: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "poses": ("<f8", ("landmarks", 3)),
    "stamps": ("<f8", ("landmarks",)),
    "edge_ends": ("<i8", ("edges", 2)),
    "edge_lengths": ("<f8", ("edges",)),
    "edge_seen": ("|b1", ("edges", 2)),
    "edge_driven": ("|b1", ("edges",)),
    "curve_sizes": ("<i8", ("edges",)),
    "curves": ("<f8", ("points", 3)),
    "view_codes": ("|i1", ("views", "width")),
    "view_landmarks": ("<i8", ("views",)),
    "mean": ("<f4", ("width",)),
    "closures": ("<i8", ("closures", 2)),
    "centroids": ("<f4", ("clusters", "channels")),
    "picture_sizes": ("<i8", ("pictures",)),
    "pictures": ("|u1", ("picture bytes",)),
    # From version 2 on:
    "heights": ("<f4", ("heights", 2)),
    "edge_backed": ("|b1", ("backed",)),
    "edge_posed": ("|b1", ("posed",)),
    "projection": ("<f4", ("projected", "reduced")),
    "patches": ("|i1", ("keyframes", "rows", "columns", "patch width")),
    "patch_mean": ("<f4", ("rows", "columns", "patch width")),
    "cell_centres": ("<f4", ("rows", "columns", 2)),
    "camera_ids": ("<i8", ("keyframes",)),
    "image_sizes": ("<i8", ("keyframes",)),
    "images": ("|u1", ("image bytes",)),
    "corners": ("<i2", ("keyframes", "cells", 2)),
    "inverse_depths": ("<f2", ("keyframes", "cells", 2)),
}
# What stands for each array that version 1 lacks.
ABSENT: Arrays = {
    name: np.empty([side if isinstance(side, int) else 0 for side in shape], dtype)
    for name, (dtype, shape) in list(LAYOUT.items())[list(LAYOUT).index("heights") :]
}
MAY_BE_UNKNOWN = ("heights",)  # as NaN


def flatten(site: LandmarkMap) -> tuple[dict[str, Any], Arrays]:
    """Take a map apart for storing. Raises ValueError for one that could not be read back."""
    edges, views, model = site.edges, site.views, site.model
    facts = {
        "alpha": site.alpha,
        "top_speed": site.top_speed,
        "method": site.method,
        "frame_id": site.frame_id,
        "quality": _facts(site.quality),
        "flow": site.flow and _facts(site.flow),
        "model": model and _facts(model),
        "drives": [_facts(drive) for drive in site.drives],
    }
    values: dict[str, Any] = {
        "poses": site.poses,
        "stamps": site.stamps,
        "edge_ends": edges.ends,
        "edge_lengths": edges.lengths,
        "edge_seen": edges.seen,
        "edge_driven": edges.driven,
        "edge_backed": ABSENT["edge_backed"] if edges.backed is None else edges.backed,
        "edge_posed": ABSENT["edge_posed"] if edges.posed is None else edges.posed,
        "curve_sizes": np.diff(edges.offsets),
        "curves": edges.curves,
        "view_codes": views.descriptors,
        "view_landmarks": views.landmarks,
        "mean": views.mean,
        "closures": site.closures,
        "centroids": np.empty((0, 0)) if not model or model.centroids is None else model.centroids,
        "picture_sizes": [len(picture) for picture in site.pictures],
        "pictures": np.frombuffer(b"".join(site.pictures), np.uint8),
        "heights": ABSENT["heights"] if site.heights is None else site.heights,
    }
    if model and model.projection is not None:
        values["projection"] = model.projection
    if site.keyframes:
        facts["keyframes"], more = flatten_keyframes(site.keyframes)
        values |= more
    values = {**ABSENT, **values}
    arrays = {name: np.asarray(values[name], dtype) for name, (dtype, _) in LAYOUT.items()}
    assemble(facts, arrays)
    return facts, arrays


def assemble(facts: Mapping[str, Any], arrays: Arrays) -> LandmarkMap:
    """Put a map together. Raises ValueError, TypeError or KeyError if the parts do not fit."""
    arrays = {**ABSENT, **arrays}
    _check_layout(arrays)
    _check_values(arrays)
    site = _record(
        LandmarkMap,
        {name: facts[name] for name in ("alpha", "top_speed", "method", "frame_id")},
        poses=arrays["poses"],
        stamps=arrays["stamps"],
        edges=Edges(
            ends=arrays["edge_ends"],
            lengths=arrays["edge_lengths"],
            seen=arrays["edge_seen"],
            driven=arrays["edge_driven"],
            offsets=np.concatenate([[0], np.cumsum(arrays["curve_sizes"])]),
            curves=arrays["curves"],
            backed=arrays["edge_backed"] if len(arrays["edge_backed"]) else None,
            posed=arrays["edge_posed"] if len(arrays["edge_posed"]) else None,
        ),
        views=Views(arrays["view_codes"], arrays["view_landmarks"], arrays["mean"]),
        quality=_record(Quality, facts["quality"]),
        flow=None if facts["flow"] is None else _record(FlowReport, facts["flow"]),
        model=None if facts["model"] is None else _model(facts["model"], arrays),
        pictures=Blobs(arrays["pictures"], arrays["picture_sizes"])
        if len(arrays["picture_sizes"])
        else (),
        drives=tuple(_record(TeachRecord, drive) for drive in facts["drives"]),
        closures=arrays["closures"],
        keyframes=assemble_keyframes(facts["keyframes"], arrays) if "keyframes" in facts else None,
        heights=arrays["heights"] if len(arrays["heights"]) else None,
    )
    _require(0 < site.alpha < MAX_METRES and site.top_speed >= 0, "alpha or top speed")
    return site


def _facts(record: Any) -> dict[str, Any]:
    fields = dataclasses.fields(record)
    return {field.name: getattr(record, field.name) for field in fields if field.type in READERS}


def _record(kind: type[Record], facts: Mapping[str, Any], **parts: Any) -> Record:
    """Make a dataclass from JSON, holding each value to the type of its field."""
    types = {field.name: str(field.type) for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: READERS[types[name]](facts[name]) for name in facts}, **parts)


def _number(value: Any) -> float:
    _require(math.isfinite(value), "number")
    return float(value)


def _whole(value: Any) -> int:
    _require(_number(value).is_integer(), "count")
    return int(value)


def _text(value: Any) -> str:
    _require(isinstance(value, str), "name")
    return str(value.encode(errors="replace").decode())  # a file's name may not be valid Unicode


READERS: dict[Any, Any] = {
    "float": _number,
    "int": _whole,
    "str": _text,
    "tuple[float, ...]": lambda values: tuple(map(_number, values)),
}


def _model(facts: Mapping[str, Any], arrays: Arrays) -> ModelSpec:
    fitted = {name: arrays[name] for name in ("centroids", "projection") if arrays[name].size}
    model = _record(ModelSpec, facts, **fitted)
    _require(all(0 < side <= MAX_INPUT_SIDE for side in (model.width, model.height)), "input size")
    _require(model.layout in ("nchw", "nhwc"), "input layout")
    _require(model.channels in ("rgb", "bgr", "grey"), "input channels")
    _require({len(model.mean), len(model.std)} <= {1, 3} and min(model.std) > 0, "normalisation")
    left, top, right, bottom = model.crop
    _require(min(model.crop) >= 0 and max(left + right, top + bottom) < 1, "crop")
    return model


def _check_layout(arrays: Arrays) -> None:
    sizes: dict[str, int] = {}
    for name, (dtype, shape) in LAYOUT.items():
        array = arrays[name]
        _require(array.dtype.str == dtype and array.ndim == len(shape), f"type of {name}")
        for wanted, side in zip(shape, array.shape, strict=True):
            expected = sizes.setdefault(wanted, side) if isinstance(wanted, str) else wanted
            _require(side == expected, f"shape of {name}")
        numbers = array[~np.isnan(array)] if name in MAY_BE_UNKNOWN else array
        _require(array.dtype.kind != "f" or np.isfinite(numbers).all(), f"number in {name}")
    _require(sizes["landmarks"] > 0 and sizes["width"] > 0, "count of landmarks")
    _require(sizes["pictures"] in (0, sizes["landmarks"]), "count of pictures")
    _require(sizes["heights"] in (0, sizes["landmarks"]), "count of heights")
    _require({sizes["backed"], sizes["posed"]} <= {0, sizes["edges"]}, "count of edges")


def _check_values(arrays: Arrays) -> None:
    count = len(arrays["poses"])
    for name, low, high in (
        ("poses", -MAX_METRES, MAX_METRES),
        ("curves", -MAX_METRES, MAX_METRES),
        ("edge_lengths", 0, MAX_METRES),
        ("edge_ends", 0, count - 1),
        ("view_landmarks", 0, count - 1),
        ("closures", 0, count - 1),
        ("curve_sizes", 2, len(arrays["curves"])),
        ("image_sizes", 0, len(arrays["images"])),
        ("picture_sizes", 0, len(arrays["pictures"])),
    ):
        _require(((low <= arrays[name]) & (arrays[name] <= high)).all(), f"value in {name}")
    _require(np.array_equal(arrays["view_landmarks"][:count], np.arange(count)), "order of views")
    _require(arrays["curve_sizes"].sum() == len(arrays["curves"]), "size of curves")
    _require(arrays["picture_sizes"].sum() == len(arrays["pictures"]), "size of pictures")


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"impossible {what}")
