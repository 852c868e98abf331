"""Download a backbone ahead of time, or convert a published NetVLAD checkpoint.

`mapnav model fetch` downloads resnet18 or dinov2, so that a robot needs no network later. With -o
it writes to a folder, which you can copy to the robot and name with `--model-folder`.

`mapnav model import` reads the paper's Pitts30K_struct.mat, and the VGG16 checkpoints of
pytorch-NetVlad and Patch-NetVLAD. It needs neither MATLAB nor torch. Use the result with
`--model FILE`, which also takes any other ONNX descriptor network.
"""

import argparse
from pathlib import Path

from mapnav_ros.cli.outputs import check_output, file_path, write_output
from mapnav_ros.errors import SettingError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s fetch [NAME] [-o FOLDER]\n"
        "       %(prog)s import CHECKPOINT -o MODEL.onnx [--dimensions N]"
    )
    parser.add_argument("action", choices=["fetch", "import"], help="What to do.")
    parser.add_argument(
        "model",
        nargs="?",
        metavar="NAME | CHECKPOINT",
        help="The backbone to fetch, by default that of new maps; or a .mat or .pth.tar to import.",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="The folder to fetch into, in place of Hugging Face's cache; or the file to write.",
    )
    parser.add_argument(
        "--dimensions",
        type=int,
        metavar="N",
        help="Import only the first N whitened dimensions, for a smaller model and smaller maps.",
    )


def run(arguments: argparse.Namespace) -> None:
    (_fetch if arguments.action == "fetch" else _import)(arguments)


def _fetch(arguments: argparse.Namespace) -> None:
    from mapnav_ros.features.backbones import BACKBONES
    from mapnav_ros.features.encoder import default_model

    name = arguments.model or default_model()
    if name not in BACKBONES:
        raise SettingError(f"{name!r} cannot be fetched; choose from {', '.join(BACKBONES)}")
    if arguments.dimensions is not None:
        raise SettingError("--dimensions applies only to `mapnav model import`; drop it")
    folder = Path(arguments.output) if arguments.output else None
    print(f"{name}: {BACKBONES[name].weights.fetch(folder)}")


def _import(arguments: argparse.Namespace) -> None:
    from mapnav_ros.features.convert.checkpoints import read_checkpoint, shortened

    if arguments.model is None or arguments.output is None:
        raise SettingError("`mapnav model import` requires a CHECKPOINT and -o/--output")
    try:
        checkpoint, output = Path(arguments.model), file_path(arguments.output)
    except argparse.ArgumentTypeError as error:
        raise SettingError(f"-o/--output {error}") from error
    check_output(output, [checkpoint])
    network = read_checkpoint(checkpoint)
    if arguments.dimensions is not None:
        network = shortened(network, arguments.dimensions)
    write_output(output, network.to_onnx())
    print(
        f"{output}: VGG16 and NetVLAD, {len(network.centroids)} clusters, "
        f"{network.length} dimensions"
    )
