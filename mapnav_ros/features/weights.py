"""Where a backbone's weights come from. Each file is known by its SHA-256, and checked at use."""

from __future__ import annotations

import hashlib
import importlib.util
import shlex
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import DownloadError, ModelError
from mapnav_ros.features.convert.torch_file import read_tensors
from mapnav_ros.features.download import download

Tensors = Mapping[str, Floats]

HUB_FILE = "model.safetensors"
CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class PackagedWeights:
    """A PyTorch checkpoint inside an installed package."""

    package: str
    version: str
    file: str
    digest: str

    def locate(self, folder: Path | None = None) -> Path:
        """Return the checked file, which no folder replaces. Raises ModelError."""
        release = f"{self.package.replace('_', '-')}=={self.version}"
        cure = f"run `pip install --force-reinstall {release}`"
        package = importlib.util.find_spec(self.package)
        if package is None or package.origin is None:
            raise ModelError(f"the weights of {self.package} are not installed; {cure}")
        path = Path(package.origin).parent / self.file
        if not _is_intact(path, self.digest):
            raise ModelError(f"the weights in {path} are damaged; {cure}")
        return path

    def read(self, path: Path) -> Tensors:
        """Return the tensors of the file that `locate` gave."""
        return read_tensors(path)

    def needs_download(self, folder: Path | None) -> bool:
        """Never."""
        return False

    def fetch(self, folder: Path | None) -> Path:
        """Return the installed file: there is nothing to fetch."""
        return self.locate()


@dataclass(frozen=True)
class HubWeights:
    """A safetensors file on the Hugging Face Hub, kept in its cache or in a user's folder."""

    name: str
    repository: str
    revision: str
    digest: str
    size: int  # bytes

    def locate(self, folder: Path | None = None) -> Path:
        """Return the checked file. Raises ModelError, or DownloadError.

        Only a file that is missing from the cache is downloaded. With a folder, nothing ever is.
        """
        if self.needs_download(folder):
            self._download(_hub_cache())
        path = self._path(folder)
        if not _is_intact(path, self.digest):
            fault = "truncated, unreadable or another file" if path.exists() else "missing"
            option = f" -o {shlex.quote(str(folder))}" if folder else ""
            raise ModelError(
                f"the weights of {self.name}, {path}, are {fault}; run "
                f"`mapnav model fetch {self.name}{option}`"
            )
        return path

    def read(self, path: Path) -> Tensors:
        """Return the tensors of the file that `locate` gave."""
        from safetensors.numpy import load_file

        return load_file(path)

    def needs_download(self, folder: Path | None) -> bool:
        """Whether `locate` would use the network."""
        return folder is None and not _is_file(self._path(None))

    def fetch(self, folder: Path | None) -> Path:
        """Put the file in the folder or the cache, unless it is there whole. Raises ModelError."""
        path, cached = self._path(folder), self._path(None)
        if _is_intact(path, self.digest):
            return path
        if folder is None:
            return self._download(_hub_cache())
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as drafts:
                source = cached if _is_intact(cached, self.digest) else self._download(Path(drafts))
                shutil.copyfile(source, Path(drafts, HUB_FILE)).replace(path)
        except OSError as error:
            raise ModelError(
                f"cannot write {path}: {error.strerror}; give another folder"
            ) from error
        return path

    def _path(self, folder: Path | None) -> Path:
        return folder / f"{self.name}.safetensors" if folder else self._path_in_cache(_hub_cache())

    def _path_in_cache(self, cache: Path) -> Path:
        """Follow the cache's documented layout, which spares importing the hub's client."""
        repository = f"models--{self.repository.replace('/', '--')}"
        return cache / repository / "snapshots" / self.revision / HUB_FILE

    def _download(self, cache: Path) -> Path:
        path = self._path_in_cache(cache)
        try:
            source = (self.repository, self.revision, HUB_FILE)
            download(self.name, *source, self.size, cache, replace=_is_file(path))
            if not _is_intact(path, self.digest):
                path.resolve().unlink(missing_ok=True)
                raise ConnectionError("the file that came has the wrong checksum")
        except OSError as error:
            raise DownloadError(
                f"cannot download {self.name} from Hugging Face ({error}); once online, run "
                f"`mapnav model fetch {self.name}`, or run it elsewhere with `-o FOLDER`, copy "
                "that folder here and set model_folder to it"
            ) from error
        return path


Weights = PackagedWeights | HubWeights


def file_digest(*paths: Path) -> str:
    """Return the SHA-256 of the files, one after another, in hex."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                digest.update(chunk)
    return digest.hexdigest()


def _hub_cache() -> Path:
    from huggingface_hub import constants

    return Path(constants.HF_HUB_CACHE)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a folder on the way may not be entered
        return False


def _is_intact(path: Path, digest: str) -> bool:
    try:
        return path.is_file() and file_digest(path) == digest
    except OSError:
        return False
