"""The sideways shift between photos of one view in two seasons, against hand-marked shifts.

The folder's pairs.csv has the columns set, teach, repeat and dx, in pixels. The last line printed
is the default model's result, as JSON.
"""

import csv
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks.features import read_photo
from benchmarks.harness import SHARED
from mapnav_ros.arrays import Floats
from mapnav_ros.errors import DownloadError
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import Encoder, default_model, fit_encoder
from mapnav_ros.features.matching import (
    centre_patches,
    correlate_shift,
    dequantize_patches,
    quantize_patches,
)
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

FOLDER = SHARED / "seasons"
WRONG = 35  # pixels; the threshold of Krajník et al., RAS 2016

Pair = Mapping[str, str]


def main(folder: Path) -> None:
    limit_threads(1)
    sets, results = read_sets(folder), {}
    print(f"| model | set | pairs | wrong by over {WRONG} px | median error |\n{'| --- ' * 5}|")
    for model in BACKBONES:
        try:
            errors = {name: shift_errors(model, folder, pairs) for name, pairs in sets.items()}
        except DownloadError as error:
            if model == default_model():
                raise
            print(f"| {model} | | | | {error} |")
            continue
        for name, found in errors.items():
            wrong, median = 100 * float(np.mean(found > WRONG)), float(np.median(found))
            print(f"| {model} | {name} | {len(found)} | {wrong:.1f} % | {median:.1f} px |")
            if model == default_model():
                results[name] = {"over_35_px": round(wrong, 2), "median_px": round(median, 2)}
    print(json.dumps(results))


def read_sets(folder: Path) -> dict[str, list[Pair]]:
    sets = defaultdict[str, list[Pair]](list)
    with (folder / "pairs.csv").open(newline="", encoding="utf-8-sig") as file:
        for pair in csv.DictReader(file):
            sets[pair["set"]].append(pair)
    return sets


def shift_errors(model: str, folder: Path, pairs: Sequence[Pair]) -> Floats:
    """Return each pair's error in pixels. The teach photos stand for a drive, as do the rest."""
    teach, repeat = ([folder / pair[side] for pair in pairs] for side in ("teach", "repeat"))
    photos = map(read_photo, sorted(set(teach)))
    encoder = fit_encoder(photos, FeatureSettings(model=model), RuntimeSettings(threads=1))
    assert encoder.cell_centres is not None
    pitch = np.diff(encoder.cell_centres[0, :, 0]).mean()  # of the image's width
    taught, seen = centred_patches(encoder, teach), centred_patches(encoder, repeat)
    widths = {path: read_photo(path).shape[1] for path in taught}
    shifts = [
        correlate_shift(dequantize_patches(quantize_patches(taught[first])), seen[second])[0]
        * (pitch * widths[first])
        for first, second in zip(teach, repeat, strict=True)
    ]
    return np.abs(np.subtract(shifts, [float(pair["dx"]) for pair in pairs]))


def centred_patches(encoder: Encoder, paths: Sequence[Path]) -> dict[Path, Floats]:
    distinct = sorted(set(paths))
    patches = np.array([encoder.extract(read_photo(path)).patches for path in distinct])
    mean = patches.sum(axis=0) / (len(patches) + 1)  # a lone photo must not cancel itself
    return dict(zip(distinct, centre_patches(patches, mean), strict=True))
