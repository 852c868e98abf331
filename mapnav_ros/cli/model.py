"""Turn a published NetVLAD checkpoint into an ONNX model.

`mapnav model import` reads the paper's Pitts30K_struct.mat, and the VGG16 checkpoints of
pytorch-NetVlad and Patch-NetVLAD. It needs neither MATLAB nor torch. Use the result with
`--model FILE`, which also takes any other ONNX descriptor network.
"""

import argparse
from pathlib import Path

from mapnav_ros.cli.outputs import check_output, file_path, write_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s import CHECKPOINT -o MODEL.onnx [--dimensions N]"
    parser.add_argument("action", choices=["import"], help="What to do.")
    parser.add_argument("checkpoint", type=Path, metavar="CHECKPOINT", help="A .mat or .pth.tar.")
    parser.add_argument(
        "-o",
        "--output",
        type=file_path,
        required=True,
        metavar="MODEL.onnx",
        help="The file to write.",
    )
    parser.add_argument(
        "--dimensions",
        type=int,
        metavar="N",
        help="Keep only the first N whitened dimensions, for a smaller model and smaller maps.",
    )


def run(arguments: argparse.Namespace) -> None:
    from mapnav_ros.features.convert.checkpoints import read_checkpoint, shortened

    check_output(arguments.output, [arguments.checkpoint])
    network = read_checkpoint(arguments.checkpoint)
    if arguments.dimensions is not None:
        network = shortened(network, arguments.dimensions)
    write_output(arguments.output, network.to_onnx())
    print(
        f"{arguments.output}: VGG16 and NetVLAD, {len(network.centroids)} clusters, "
        f"{network.length} dimensions"
    )
