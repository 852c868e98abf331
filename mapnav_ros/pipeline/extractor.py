"""Running the network over a source's images: on every core, and never twice."""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, replace

from tqdm import tqdm

from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError
from mapnav_ros.features.backbone_model import code_digest
from mapnav_ros.features.encoder import fit_encoder, open_encoder
from mapnav_ros.features.images import encode_grey, thumbnail
from mapnav_ros.features.observation import Observer, size_of
from mapnav_ros.features.session import thread_count
from mapnav_ros.io.source import Source
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.pipeline.resume import ResumeLog, prune
from mapnav_ros.pipeline.spool import Extracted
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

Outcome = Extracted | FrameError

FRAMES_PER_WORKER = 3  # in flight: enough that no worker waits, few enough to bound memory
IMAGE_QUALITY = 92  # of the JPEGs in which corners are tracked


class FeatureExtractor:
    """An encoder for these sources: the map's if `model` is given, else one fitted to them."""

    def __init__(
        self,
        sources: Sequence[Source],
        features: FeatureSettings,
        runtime: RuntimeSettings,
        model: ModelSpec | None,
        pictures: bool,
        progress: bool,
        site: LandmarkMap | None,
    ) -> None:
        self._site = site
        self._observers: dict[tuple[Camera, tuple[int, int]], Observer] = {}
        self._workers, self._pictures = thread_count(runtime), pictures
        # One image to a core scales better than all cores on one image.
        self._runtime = replace(runtime, threads=1)
        if model is None:
            frames = tqdm(
                (frame for source in sources for frame in source.frames()),
                desc="sampling",
                total=sum(source.count for source in sources),
                unit="frame",
                leave=False,
                disable=None if progress else True,
            )
            with frames:
                readers = (frame.read_image for frame in frames if frame.read_image)
                self.encoder = fit_encoder(readers, features, self._runtime)
        else:
            self.encoder = open_encoder(model, features, self._runtime)
        prune({self._key(source) for source in sources})

    def outcomes(self, source: Source) -> Generator[tuple[Frame, Outcome], None, None]:
        """Yield each frame in order, with what became of it."""
        waiting: deque[tuple[int, Frame, Future[Outcome] | Outcome]] = deque()

        def oldest() -> tuple[Frame, Outcome]:
            number, frame, work = waiting.popleft()
            if not isinstance(work, Future):
                return frame, work
            if not isinstance(outcome := work.result(), FrameError):
                log.put(number, frame.nanoseconds, outcome.descriptor, outcome.pack())
            return frame, outcome

        with (
            closing(ResumeLog(self._key(source))) as log,
            ThreadPoolExecutor(self._workers) as pool,
        ):
            for number, frame in enumerate(source.frames()):
                if known := log.get(number, frame.nanoseconds):
                    waiting.append((number, frame, Extracted.unpack(*known)))
                else:
                    work = pool.submit(self._extract, frame, source.camera)
                    waiting.append((number, frame, work))
                if len(waiting) >= FRAMES_PER_WORKER * self._workers:
                    yield oldest()
            while waiting:
                yield oldest()

    def observer(self, camera: Camera, size: tuple[int, int]) -> Observer:
        """Return the observer of a camera's images of this width and height."""
        if (camera, size) not in self._observers:
            self._observers[camera, size] = Observer(self.encoder, size, camera, self._site)
        return self._observers[camera, size]

    def _extract(self, frame: Frame, camera: Camera) -> Outcome:
        if frame.read_image is None:
            return FrameError("no image", "the frame has no image")
        try:
            size = size_of(image := frame.read_image())
            descriptor, patches, small = self.observer(camera, size).observe(image)
            return Extracted(
                descriptor,
                thumbnail(image) if self._pictures else b"",
                b"" if small is None else encode_grey(small, IMAGE_QUALITY),
                b"" if patches is None else patches.astype("<f2").tobytes(),
                size,
            )
        except FrameError as error:
            return FrameError(error.cause, str(error))  # a traceback would hold on to the image

    def _key(self, source: Source) -> str:
        """Name all that a descriptor depends on."""
        spec = asdict(self.encoder.spec)
        fitted = [spec.pop("centroids"), spec.pop("projection")]
        cameras = source.camera, self._site and self._site.keyframes and self._site.keyframes.camera
        facts = (source.fingerprint, spec, cameras, self._runtime.provider, self._pictures)
        digest = hashlib.sha256(code_digest() + ascii(facts).encode())
        digest.update(b"".join(array.tobytes() for array in fitted if array is not None))
        return digest.hexdigest()[:32]
