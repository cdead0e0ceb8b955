"""Detects the board's corners in every wanted image of a recording, on several threads."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.workers import Workers

from ....errors import InputError
from ....recording.streams import Grey, Image, Progress, StreamCorners, Streams, UnreadableImage
from ....rig.boards import Board
from .finders import finder_for
from .interlacing import MEASURED_IMAGES, field_lag
from .track import Track, View

# Small images go to a thread several at a time, to save handovers.
_BATCH_PIXELS, _BATCH_IMAGES = 2_000_000, 5


@dataclass
class _Batch:
    """The results of detection in some consecutive images of one camera."""

    camera: int
    images: int
    resolution: tuple[int, int] | None = None
    track: Track = field(default_factory=Track)
    stamp_ns: int = 0  # The timestamp of the last image that the track has seen.
    since_lag: int = 0  # How many images ago the lag between odd and even rows was measured.
    found: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)  # As in `StreamCorners`.
    unreadable: list[str] = field(default_factory=list)
    field_lags: list[float] = field(default_factory=list)


# Some images of one camera, the result of that camera's previous batch, and the result of this one.
_Job = tuple[list[Image], Future[_Batch] | None, Future[_Batch]]


class _Detection:
    """Decodes batches of images in parallel, and tracks the board through them in order.

    After decoding, a batch waits for the track of its camera's previous batch. The corners
    therefore do not depend on the number of threads.
    """

    def __init__(
        self, streams: Streams, board: Board, resolutions: Sequence[tuple[int, int] | None]
    ) -> None:
        self._streams, self._resolutions = streams, resolutions
        self._finder = finder_for(board)
        self._lost = [False] * len(streams.cameras)
        self._batch_sizes = [1] * len(streams.cameras)
        self._lag_strides = [int(own.wanted.sum()) // MEASURED_IMAGES for own in streams.cameras]

    def _decode(self, image: Image) -> Grey:
        try:
            grey = image.decode()
        except InputError as error:
            raise InputError(f"{self._streams.cameras[image.camera].name}: {error}") from None
        if self._resolutions[image.camera] not in (None, grey.shape[::-1]):
            raise UnreadableImage(f"it is {grey.shape[1]} x {grey.shape[0]}, unlike the others")
        self._batch_sizes[image.camera] = min(max(_BATCH_PIXELS // grey.size, 1), _BATCH_IMAGES)
        return grey

    def _process(self, images: list[Image], previous: Future[_Batch] | None) -> _Batch:
        batch, decoded = _Batch(images[0].camera, len(images)), []
        for image in images:
            try:
                grey = self._decode(image)
            except UnreadableImage as error:
                batch.unreadable.append(str(error))
                continue
            batch.resolution = grey.shape[1], grey.shape[0]
            looks = self._finder.searches(grey)
            if self._lost[image.camera] and previous and not previous.done():
                # The board is lost, so a search is likely. Do the first one instead of waiting.
                looks = chain(list(islice(looks, 1)), looks)
            decoded.append((image.index, grey, looks))
        if previous:
            batch.track, batch.stamp_ns = previous.result().track, previous.result().stamp_ns
            batch.since_lag = previous.result().since_lag
        views: dict[int, View] = {}
        for index, grey, looks in decoded:
            stamp_ns = int(self._streams.cameras[batch.camera].stamp_ns[index])
            since_s, batch.stamp_ns = (stamp_ns - batch.stamp_ns) / 1e9, stamp_ns
            before, batch.since_lag = batch.track.last, batch.since_lag + 1
            batch.track = self._finder.advance(grey, batch.track, looks, since_s)
            if view := batch.track.last:
                views[index] = view
            is_due = batch.since_lag > self._lag_strides[batch.camera]
            if is_due and view and before and (lag := field_lag(grey, view, before)) is not None:
                batch.field_lags.append(lag)
                batch.since_lag = 0
        if views:
            found = np.array([view.found for view in views.values()])
            rows, ids = found.nonzero()
            pixels = np.concatenate([view.pixels for view in views.values()])
            batch.found.append(
                (np.array(list(views))[rows], ids, pixels.compress(found.ravel(), 0))
            )
        self._lost[batch.camera] = batch.track.lost
        return batch

    def _run_job(self, job: _Job) -> _Batch:
        images, previous, own = job
        try:
            own.set_result(self._process(images, previous))
        except BaseException as error:  # The camera's next batch must not wait for ever.
            own.set_exception(error)
        return own.result()

    def _batches(self, images: Iterator[Image]) -> Iterator[list[Image]]:
        waiting: dict[int, list[Image]] = {}
        for image in images:
            waiting.setdefault(image.camera, []).append(image)
            if len(waiting[image.camera]) >= self._batch_sizes[image.camera]:
                yield waiting.pop(image.camera)
        yield from waiting.values()

    def _jobs(self, images: Iterator[Image]) -> Iterator[_Job]:
        latest: dict[int, Future[_Batch]] = {}
        for batch in self._batches(images):
            previous, latest[batch[0].camera] = latest.get(batch[0].camera), Future()
            yield batch, previous, latest[batch[0].camera]

    def run(self, images: Iterator[Image], workers: Workers) -> Iterator[_Batch]:
        return workers.stream(self._run_job, self._jobs(images))


def detect_corners(
    streams: Streams,
    board: Board,
    resolutions: Sequence[tuple[int, int] | None],
    threads: int | None = None,
    progress: Progress | None = None,
) -> Streams:
    """Return the streams with detected corners for each camera that has only images."""
    wanted = [camera.wanted & (camera.corners is None) for camera in streams.cameras]
    total = sum(int(mask.sum()) for mask in wanted)
    parts = [[(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 2)))] for _ in wanted]
    unreadable: list[list[str]] = [[] for _ in wanted]
    lags: list[list[float]] = [[] for _ in wanted]
    sizes = [camera.resolution for camera in streams.cameras]
    detection, done = _Detection(streams, board, resolutions), 0
    for batch in detection.run(streams.images(wanted), Workers(threads)):
        parts[batch.camera] += batch.found
        unreadable[batch.camera] += batch.unreadable
        lags[batch.camera] += batch.field_lags
        sizes[batch.camera] = batch.resolution or sizes[batch.camera]
        done += batch.images
        if progress:
            progress(done, total)
    cameras = []
    for stream, found, faults, mask, size, own_lags in zip(
        streams.cameras, parts, unreadable, wanted, sizes, lags, strict=True
    ):
        if faults and len(faults) == mask.sum():
            raise InputError(f"{stream.name}: no image can be read ({faults[0]}). Check the files.")
        corners = StreamCorners(*(np.concatenate(column) for column in zip(*found, strict=True)))
        cameras.append(
            stream
            if stream.corners
            else replace(
                stream,
                corners=corners,
                unreadable=tuple(faults),
                resolution=size,
                field_lags=tuple(own_lags),
            )
        )
    return replace(streams, cameras=tuple(cameras))
