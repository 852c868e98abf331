"""Small checkpoints in the published layouts, and each one's forward pass in plain NumPy."""

import io
import pickle
import struct
import sys
import types
import zipfile
from collections import OrderedDict
from unittest import mock

import numpy as np
from scipy.io import savemat

LAYERS = "crcrpcrcrpcrcrcrpcrcrcrpcrcrc"  # VGG16: convolution, ReLU, pool
WIDTHS = (4, 5, 6, 6, 7, 7, 7, 8, 8, 8, 9, 9, 10)
CHANNELS, CLUSTERS, WHITENED = WIDTHS[-1], 4, 12
PLACES = [place for place, kind in enumerate(LAYERS) if kind == "c"]


def _normal(random, *shape, scale=1.0):
    return (scale * random.normal(size=shape)).astype(np.float32)


def _l2(values, axis=None):
    return values / np.linalg.norm(values, axis=axis, keepdims=True)


def _vgg(pixels, kernel_at):
    """`kernel_at(place)` gives the weights (3, 3, in, out) and the bias."""
    for place, kind in enumerate(LAYERS):
        rows, columns, depth = pixels.shape
        if kind == "c":
            weights, bias = kernel_at(place)
            padded = np.pad(pixels, ((1, 1), (1, 1), (0, 0)))
            shifts = np.ndindex(3, 3)
            pixels = bias + sum(padded[i:, j:][:rows, :columns] @ weights[i, j] for i, j in shifts)
        elif kind == "r":
            pixels = np.maximum(pixels, 0)
        else:
            even = pixels[: rows // 2 * 2, : columns // 2 * 2]
            pixels = even.reshape(rows // 2, 2, columns // 2, 2, depth).max(axis=(1, 3))
    return _l2(pixels.reshape(-1, pixels.shape[-1]), axis=1)


def _residuals(features, scores, centroids):
    shares = np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True)
    return [_l2(shares[:, k] @ (features - centre)) for k, centre in enumerate(centroids)]


def matlab_net(whitening=True):
    random = np.random.default_rng(1)
    weights = {
        place: [_normal(random, 3, 3, fed, made, scale=0.2), _normal(random, made, 1)]
        for place, fed, made in zip(PLACES, (3, *WIDTHS[:-1]), WIDTHS, strict=True)
    }
    weights[30] = [_normal(random, CHANNELS, CLUSTERS, scale=scale) for scale in (3, 0.3)]
    if whitening:
        size = CHANNELS * CLUSTERS
        weights[33] = [_normal(random, 1, 1, size, WHITENED), _normal(random, WHITENED, 1)]
    return weights, np.array([123.7, 116.8, 103.9], np.float32)


def write_matlab(path, net, compress=True):
    def cells(items):
        row = np.empty((1, len(items)), object)
        for place, item in enumerate(items):
            row[0, place] = item
        return row

    weights, mean = net
    layers = [
        {"type": "layer", "weights": cells(weights.get(place, [])), "precious": False}
        for place in range(35 if 33 in weights else 33)
    ]
    meta = {"normalization": {"averageImage": np.tile(mean, (5, 5, 1))}, "sessionID": "small"}
    savemat(path, {"net": {"layers": cells(layers), "meta": meta}}, do_compression=compress)
    return path


def matlab_forward(net, image):
    weights, mean = net
    features = _vgg(image - mean.astype(float), lambda at: (weights[at][0], weights[at][1][:, 0]))
    residuals = _residuals(features, features @ weights[30][0], -weights[30][1].T)
    flat = _l2(np.array([residuals[k][d] for d in range(CHANNELS) for k in range(CLUSTERS)]))
    return _l2(flat @ weights[33][0][0, 0] + weights[33][1][:, 0]) if 33 in weights else flat


def torch_state(whitening=False, bias=False):
    random, state = np.random.default_rng(2), OrderedDict()
    for place, fed, made in zip(PLACES, (3, *WIDTHS[:-1]), WIDTHS, strict=True):
        state[f"encoder.{place}.weight"] = _normal(random, made, fed, 3, 3, scale=0.2)
        state[f"encoder.{place}.bias"] = _normal(random, made, scale=0.02)
    state["pool.centroids"] = _normal(random, CLUSTERS, CHANNELS, scale=0.3)
    state["pool.conv.weight"] = _normal(random, CLUSTERS, CHANNELS, 1, 1, scale=3)
    if bias:
        state["pool.conv.bias"] = _normal(random, CLUSTERS)
    if whitening:
        state["WPCA.0.weight"] = _normal(random, WHITENED, CLUSTERS * CHANNELS, 1, 1)
        state["WPCA.0.bias"] = _normal(random, WHITENED)
    return state


def torch_forward(state, image):
    def kernel_at(place):
        name = f"encoder.{place}"
        return np.einsum("oihw->hwio", state[f"{name}.weight"]), state[f"{name}.bias"]

    features = _vgg((image / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225), kernel_at)
    scores = features @ state["pool.conv.weight"][:, :, 0, 0].T + state.get("pool.conv.bias", 0)
    flat = _l2(np.concatenate(_residuals(features, scores, state["pool.centroids"])))
    if "WPCA.0.weight" not in state:
        return flat
    return _l2(state["WPCA.0.weight"][:, :, 0, 0] @ flat + state["WPCA.0.bias"])


class View:
    """A tensor as torch pickles it. Any of its claims can be made false."""

    def __init__(self, values, **claims):
        self.values = values
        self.kind = {"f": "FloatStorage", "e": "HalfStorage"}[values.dtype.char]
        self.size, self.offset, self.shape = values.size, 0, values.shape
        self.strides = tuple(stride // values.itemsize for stride in values.strides)
        vars(self).update(claims)


def torch_bytes(state, archive, **extras):
    """What `torch.save` writes for a training checkpoint, in the zip or the legacy format."""
    torch, utils, storages = types.ModuleType("torch"), types.ModuleType("torch._utils"), {}

    def named(module, name):
        return vars(module).setdefault(name, type(name, (), {"__module__": module.__name__}))

    class Pickler(pickle.Pickler):
        def reducer_override(self, view):
            if not isinstance(view, View):
                return NotImplemented
            key = str(len(storages))
            storages[key] = view
            identity = ("storage", named(torch, view.kind), key, "cuda:0", view.size)
            storage = identity if archive else (*identity, None)
            fields = (storage, view.offset, view.shape, view.strides, False, OrderedDict())
            return named(utils, "_rebuild_tensor_v2"), fields

        def persistent_id(self, item):
            return item if type(item) is tuple and item[:1] == ("storage",) else None

    views = OrderedDict((k, v if isinstance(v, View) else View(v)) for k, v in state.items())
    views._metadata = {"": {"version": 1}}
    content = {"epoch": 7, "state_dict": views, "recalls": {1: np.float64(0.8)}, **extras}
    index = io.BytesIO()
    with mock.patch.dict(sys.modules, {"torch": torch, "torch._utils": utils}):
        Pickler(index, protocol=2).dump(content)
    blobs = {key: view.values.tobytes(order="A") for key, view in storages.items()}
    if archive:
        with zipfile.ZipFile(file := io.BytesIO(), "w") as members:
            members.writestr(zipfile.ZipInfo("checkpoint/data.pkl"), index.getvalue())
            for key, blob in blobs.items():
                members.writestr(zipfile.ZipInfo(f"checkpoint/data/{key}"), blob)
        return file.getvalue()
    header = [pickle.dumps(item, 2) for item in (0x1950A86A20F9469CFC6C, 1001, {})]
    keys = sorted(blobs)
    data = [struct.pack("<q", storages[key].size) + blobs[key] for key in keys]
    return b"".join([*header, index.getvalue(), pickle.dumps(keys, 2), *data])


def mutations(data, count, seed=0):
    """Cut, overwritten, shortened and lengthened copies."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        at, size = int(random.integers(len(data))), int(random.choice([1, 1, 2, 4, 8]))
        filler = [random.bytes(size), b"\xff" * size, b"\0" * size][random.integers(3)]
        overwritten = data[:at] + filler + data[at + size :]
        others = [data[:at], data[:at] + data[at + size :], data[:at] + filler + data[at:]]
        yield [*others, *[overwritten] * 5][random.integers(8)]
